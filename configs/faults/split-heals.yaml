# The same cut, for ten minutes. A new attempt then replaces the contracts of the two halves.
faults:
  - {kind: partition, groups: [[mg1, mg2], [mg3, mg4]], for: 10m}
