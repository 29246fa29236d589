# mg3 dies in the middle of the rounds. The rest clear without it, and all clear again when it returns.
faults:
  - {kind: crash, site: mg3, at_round: 10, for: 2m}
