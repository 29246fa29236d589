"""The price rules, one a file. Numbers only."""
