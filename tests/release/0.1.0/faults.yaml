# The worst moment to die: mg2's signatures are on its disk, and none has left. It is back only after the gate.
faults:
  - {kind: crash, site: mg2, at_step: stored, for: 58m}
