"""The price rules side by side, and the central optimum."""
