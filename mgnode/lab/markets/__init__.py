"""The example markets, and seeded random ones."""
