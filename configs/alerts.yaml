# Example Prometheus alert rules. They assume a scrape job named mgnode, and slots of 15 minutes or more.
groups:
  - name: mgnode
    rules:
      - alert: MgnodeDown
        expr: up{job="mgnode"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer, so its controller gets no new setpoint."
      - alert: MgnodeLedgerFailing
        expr: mgnode_attention{kind="ledger"} > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot write its ledger, and signs nothing. Check the disk."
      - alert: MgnodeLoadUnserved
        expr: mgnode_attention{kind="unserved"} > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot cover its load in the current or the next slot."
      - alert: MgnodeLoadAtRisk
        expr: mgnode_unserved_at_risk_watts > mgnode_unserved_watts
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} covers its load with power from a neighbor that may not deliver."
      - alert: MgnodeNeighborNotOk
        expr: mgnode_neighbor_state{state="ok"} == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has trouble with {{ $labels.neighbor }}. mgnode status gives the reason."
      - alert: MgnodeNotClearing
        expr: mgnode_slot_status{slot="current", status="cleared"} == 0
        for: 2h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has not cleared with all of its neighbors for two hours."
      - alert: MgnodeNeedsAttention
        expr: mgnode_attention{kind!~"ledger|unserved|neighbor"} > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} needs attention ({{ $labels.kind }}). mgnode status gives the cure."
