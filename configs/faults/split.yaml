# The network is cut in two for good. Each half ends at its own optimum, and the exit code is 3.
faults:
  - {kind: partition, groups: [[mg1, mg2], [mg3, mg4]]}
