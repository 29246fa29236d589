"""Random fault campaigns: draw a trial from each seed, run and check it, and shrink those that fail."""
