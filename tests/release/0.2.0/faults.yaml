faults:
  - {kind: wipe, site: mill, at: 5m, for: 1m, backup: 2m}
  - {kind: nat, site: farm}
  - {kind: legacy, site: mill}
