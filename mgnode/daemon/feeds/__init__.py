"""What a running daemon takes in from outside: series from URLs, and live readings."""
