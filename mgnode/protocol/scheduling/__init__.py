"""What the site does in each slot, whatever the negotiation does: its bids, its schedule and the risks to it."""
