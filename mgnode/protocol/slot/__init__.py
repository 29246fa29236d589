"""Clearing one slot: its phases, and each attempt from the roll call to the signatures."""
