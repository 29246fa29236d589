"""Real daemons on one machine, under a supervisor."""
