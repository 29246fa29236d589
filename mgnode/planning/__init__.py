"""Plans for the hours ahead, which bind nobody: one convex program over all sites, solved with no coordinator."""
