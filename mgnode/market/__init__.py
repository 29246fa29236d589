"""Assets, blocks, the local problem and settlement. Numbers only."""
