# Each has an entry in the runbook, in docs/deployment.md. Every process reports the same pipeline, hence the max.
groups:
  - name: skyweir
    rules:
      - alert: SkyweirLag
        expr: max(skyweir_stream_lag) > 10000
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Workers are not keeping up with the stream."
          runbook: docs/deployment.md#skyweirlag
      - alert: SkyweirOldestPending
        expr: max(skyweir_stream_oldest_pending_seconds) > 120
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "An entry has been pending for minutes, and holds back the checkpoint."
          runbook: docs/deployment.md#skyweiroldestpending
      - alert: SkyweirSourceSilent
        expr: >-
          max by (source) (skyweir_source_silent_seconds{kind!="labeler"}) > 120
          unless max by (source) (skyweir_source_paused) == 1
        for: 3m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.source }} has sent nothing for minutes."
          runbook: docs/deployment.md#skyweirsourcesilent
      - alert: SkyweirSourceDisconnected
        expr: max by (source) (skyweir_source_connected) == 0 unless max by (source) (skyweir_source_paused) == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "No reader is connected to {{ $labels.source }}."
          runbook: docs/deployment.md#skyweirsourcedisconnected
      - alert: SkyweirDeadLetters
        expr: >-
          sum(increase(skyweir_events_total{outcome="dead_lettered"}[15m])) > 100
          or max(delta(skyweir_dead_letters[15m])) > 100
        labels: { severity: warning }
        annotations:
          summary: "Events are being refused, and are not in the index."
          runbook: docs/deployment.md#skyweirdeadletters
      - alert: SkyweirThrottled
        expr: sum by (host) (rate(skyweir_limiter_throttled_total[10m])) > 0.01
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.host }} keeps answering 429."
          runbook: docs/deployment.md#skyweirthrottled
      - alert: SkyweirBlind
        expr: absent(skyweir_stream_lag)
        for: 3m
        labels: { severity: critical }
        annotations:
          summary: "No process can read the state of the pipeline, so no other alert can fire."
          runbook: docs/deployment.md#skyweirblind
