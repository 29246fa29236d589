# For a minute mg2 sends wrong numbers. Nobody signs a loss, and the market clears once it stops.
faults:
  - {kind: lie, site: mg2, factor: 1.5, for: 1m}
