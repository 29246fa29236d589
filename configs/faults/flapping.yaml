# mg4 is up for 5 s in every 35, on links so slow that no attempt can finish in that time. The rest go on without it.
faults:
  - {kind: delay, mean: 250ms}
  - {kind: crash, site: mg4, at: 5s, for: 30s, every: 35s}
