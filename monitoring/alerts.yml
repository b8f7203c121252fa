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
      - alert: SkyweirMostlyParked
        expr: max(skyweir_parked_share) > 0.5 and max(skyweir_parked) >= 10
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "Most events are being parked, and are not in the index."
          runbook: docs/deployment.md#skyweirmostlyparked
      - alert: SkyweirOldestParked
        expr: max(skyweir_oldest_parked_seconds) > 1800
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "An entry has been parked for over half an hour."
          runbook: docs/deployment.md#skyweiroldestparked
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
      - alert: SkyweirSourceAnomaly
        expr: max by (source) (skyweir_source_anomaly) == 1
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "The seqs of {{ $labels.source }} do not follow its cursor."
          runbook: docs/deployment.md#skyweirsourceanomaly
      - alert: SkyweirLossUnrepaired
        expr: max(skyweir_sweep_unfinished) == 1 or max(skyweir_held_repairs) > 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "Events were lost, and some repos are still unchecked or unrepaired."
          runbook: docs/deployment.md#skyweirlossunrepaired
      - alert: SkyweirSourceBehind
        expr: >-
          max by (source) (skyweir_source_behind_seconds{kind!~"labeler|file"}) > 900
          and max by (source) (skyweir_source_connected) == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "What {{ $labels.source }} is sending is over 15 minutes old."
          runbook: docs/deployment.md#skyweirsourcebehind
      # Over 10,000, the count of dead letters is an estimate, which moves by itself.
      - alert: SkyweirDeadLetters
        expr: >-
          sum(increase(skyweir_events_total{outcome="dead_lettered"}[15m])) > 100
          or (max(delta(skyweir_dead_letters[15m])) > 100 and max(skyweir_dead_letters) <= 10000)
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
      - alert: SkyweirWebhookLag
        expr: >-
          max by (webhook) (skyweir_webhook_lag_seconds) > 900
          unless max by (webhook) (skyweir_webhook_paused) == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The webhook {{ $labels.webhook }} is over 15 minutes behind."
          runbook: docs/deployment.md#skyweirwebhooklag
      - alert: SkyweirConsumerLag
        expr: max by (consumer) (skyweir_consumer_lag_seconds) > 900
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The consumer {{ $labels.consumer }} is over 15 minutes behind."
          runbook: docs/deployment.md#skyweirconsumerlag
      - alert: SkyweirStoreRefusing
        expr: max by (store) (skyweir_store_refusing) == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.store }} is refusing writes."
          runbook: docs/deployment.md#skyweirstorerefusing
      - alert: SkyweirBlind
        expr: absent(skyweir_stream_lag)
        for: 3m
        labels: { severity: critical }
        annotations:
          summary: "No process can read the state of the pipeline, so no other alert can fire."
          runbook: docs/deployment.md#skyweirblind
