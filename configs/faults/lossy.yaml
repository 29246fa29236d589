# A poor radio link everywhere. The market clears at the same optimum, only later.
faults:
  - {kind: drop, rate: 0.2}
  - {kind: duplicate, rate: 0.1}
  - {kind: delay, mean: 100ms, jitter: 50ms}
