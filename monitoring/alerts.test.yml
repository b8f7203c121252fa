# Each alert is quiet at first, fires, and clears: promtool test rules monitoring/alerts.test.yml
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - { series: 'skyweir_stream_lag{instance="a"}', values: 0x4 20000x10 0x5 }
      - { series: 'skyweir_stream_lag{instance="b"}', values: 0x4 20000x10 0x5 }
    alert_rule_test:
      - { alertname: SkyweirLag, eval_time: 8m }
      - alertname: SkyweirLag
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              {
                summary: "Workers are not keeping up with the stream.",
                runbook: "docs/deployment.md#skyweirlag",
              }
      - { alertname: SkyweirLag, eval_time: 18m }
  - interval: 1m
    input_series:
      - { series: "skyweir_stream_oldest_pending_seconds", values: 35x4 130+60x5 0x5 }
    alert_rule_test:
      - { alertname: SkyweirOldestPending, eval_time: 4m }
      - alertname: SkyweirOldestPending
        eval_time: 9m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              {
                summary: "An entry has been pending for minutes, and holds back the checkpoint.",
                runbook: "docs/deployment.md#skyweiroldestpending",
              }
      - { alertname: SkyweirOldestPending, eval_time: 13m }
  # First a large share of a few entries, then a small share of many, and only then a large share of many.
  - interval: 1m
    input_series:
      - { series: "skyweir_parked_share", values: 1x4 0.1x4 0.91x5 0x5 }
      - { series: "skyweir_parked", values: 3x4 820x4 820x5 0x5 }
    alert_rule_test:
      - { alertname: SkyweirMostlyParked, eval_time: 4m }
      - { alertname: SkyweirMostlyParked, eval_time: 9m }
      - { alertname: SkyweirMostlyParked, eval_time: 11m }
      - alertname: SkyweirMostlyParked
        eval_time: 13m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              {
                summary: "Most events are being parked, and are not in the index.",
                runbook: "docs/deployment.md#skyweirmostlyparked",
              }
      - { alertname: SkyweirMostlyParked, eval_time: 17m }
  - interval: 1m
    input_series:
      - { series: "skyweir_oldest_parked_seconds", values: 0+60x40 0x5 }
    alert_rule_test:
      - { alertname: SkyweirOldestParked, eval_time: 25m }
      - alertname: SkyweirOldestParked
        eval_time: 35m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              {
                summary: "An entry has been parked for over half an hour.",
                runbook: "docs/deployment.md#skyweiroldestparked",
              }
      - { alertname: SkyweirOldestParked, eval_time: 43m }
  - interval: 1m
    input_series:
      - { series: 'skyweir_source_silent_seconds{source="wss://a",kind="relay"}', values: 0+60x10 0x5 }
      - { series: 'skyweir_source_silent_seconds{source="did:plc:quiet",kind="labeler"}', values: 0+60x16 }
      - { series: 'skyweir_source_silent_seconds{source="wss://paused",kind="relay"}', values: 0+60x16 }
      - { series: 'skyweir_source_paused{source="wss://paused"}', values: 1x16 }
    alert_rule_test:
      - { alertname: SkyweirSourceSilent, eval_time: 4m }
      - alertname: SkyweirSourceSilent
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: critical, source: "wss://a" }
            exp_annotations:
              {
                summary: "wss://a has sent nothing for minutes.",
                runbook: "docs/deployment.md#skyweirsourcesilent",
              }
      - { alertname: SkyweirSourceSilent, eval_time: 13m }
  - interval: 1m
    input_series:
      - { series: 'skyweir_source_connected{source="wss://a"}', values: 1x2 0x15 1x5 }
      - { series: 'skyweir_source_connected{source="wss://paused"}', values: 0x25 }
      - { series: 'skyweir_source_paused{source="wss://paused"}', values: 1x25 }
    alert_rule_test:
      - { alertname: SkyweirSourceDisconnected, eval_time: 8m }
      - alertname: SkyweirSourceDisconnected
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, source: "wss://a" }
            exp_annotations:
              {
                summary: "No reader is connected to wss://a.",
                runbook: "docs/deployment.md#skyweirsourcedisconnected",
              }
      - { alertname: SkyweirSourceDisconnected, eval_time: 22m }
  - interval: 1m
    input_series:
      - { series: 'skyweir_source_anomaly{source="wss://a"}', values: 0x4 1x10 0x5 }
      - { series: 'skyweir_source_anomaly{source="wss://brief"}', values: 0x8 1 0x10 }
    alert_rule_test:
      - { alertname: SkyweirSourceAnomaly, eval_time: 5m }
      - alertname: SkyweirSourceAnomaly
        eval_time: 9m
        exp_alerts:
          - exp_labels: { severity: warning, source: "wss://a" }
            exp_annotations:
              {
                summary: "The seqs of wss://a do not follow its cursor.",
                runbook: "docs/deployment.md#skyweirsourceanomaly",
              }
      - { alertname: SkyweirSourceAnomaly, eval_time: 17m }
  - interval: 1m
    input_series:
      - { series: "skyweir_sweep_unfinished", values: 1x39 0x60 }
      - { series: "skyweir_held_repairs", values: 0x29 500x49 0x20 }
    alert_rule_test:
      - { alertname: SkyweirLossUnrepaired, eval_time: 50m }
      - alertname: SkyweirLossUnrepaired
        eval_time: 70m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              {
                summary: "Events were lost, and some repos are still unchecked or unrepaired.",
                runbook: "docs/deployment.md#skyweirlossunrepaired",
              }
      - { alertname: SkyweirLossUnrepaired, eval_time: 90m }
  - interval: 1m
    input_series:
      - { series: 'skyweir_source_behind_seconds{source="wss://a",kind="relay"}', values: 1x4 7200x20 1x5 }
      - {
          series: 'skyweir_source_behind_seconds{source="wss://one-old-event",kind="relay"}',
          values: 1x21 7200 1x8,
        }
      - { series: 'skyweir_source_behind_seconds{source="wss://gone",kind="relay"}', values: 7200x30 }
      - { series: 'skyweir_source_behind_seconds{source="did:plc:old",kind="labeler"}', values: 7200x30 }
      - { series: 'skyweir_source_connected{source="wss://a"}', values: 1x30 }
      - { series: 'skyweir_source_connected{source="wss://one-old-event"}', values: 1x30 }
      - { series: 'skyweir_source_connected{source="wss://gone"}', values: 0x30 }
      - { series: 'skyweir_source_connected{source="did:plc:old"}', values: 1x30 }
    alert_rule_test:
      - { alertname: SkyweirSourceBehind, eval_time: 15m }
      - alertname: SkyweirSourceBehind
        eval_time: 22m
        exp_alerts:
          - exp_labels: { severity: warning, source: "wss://a" }
            exp_annotations:
              {
                summary: "What wss://a is sending is over 15 minutes old.",
                runbook: "docs/deployment.md#skyweirsourcebehind",
              }
      - { alertname: SkyweirSourceBehind, eval_time: 28m }
  - interval: 1m
    input_series:
      - { series: "skyweir_dead_letters", values: 5000+1x20 5100+50x5 5350x30 }
    alert_rule_test:
      - { alertname: SkyweirDeadLetters, eval_time: 20m }
      - alertname: SkyweirDeadLetters
        eval_time: 25m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              {
                summary: "Events are being refused, and are not in the index.",
                runbook: "docs/deployment.md#skyweirdeadletters",
              }
      - { alertname: SkyweirDeadLetters, eval_time: 50m }
  - interval: 1m
    input_series:
      - { series: 'skyweir_limiter_throttled_total{host="busy"}', values: 0+2x30 60x30 }
      - { series: 'skyweir_limiter_throttled_total{host="once"}', values: 0x5 1x55 }
    alert_rule_test:
      - { alertname: SkyweirThrottled, eval_time: 10m }
      - alertname: SkyweirThrottled
        eval_time: 28m
        exp_alerts:
          - exp_labels: { severity: warning, host: busy }
            exp_annotations:
              { summary: "busy keeps answering 429.", runbook: "docs/deployment.md#skyweirthrottled" }
      - { alertname: SkyweirThrottled, eval_time: 50m }
  # An estimate that moves is no sign of new dead letters.
  - interval: 1m
    input_series:
      - { series: "skyweir_dead_letters", values: 50000x5 52000x10 }
    alert_rule_test:
      - { alertname: SkyweirDeadLetters, eval_time: 12m }
  - interval: 1m
    input_series:
      - { series: 'skyweir_webhook_lag_seconds{webhook="stuck"}', values: 0+60x25 0x5 }
      - { series: 'skyweir_webhook_paused{webhook="stuck"}', values: 0x31 }
      - { series: 'skyweir_webhook_lag_seconds{webhook="resting"}', values: 0+60x31 }
      - { series: 'skyweir_webhook_paused{webhook="resting"}', values: 1x31 }
      - { series: 'skyweir_consumer_lag_seconds{consumer="stuck"}', values: 0+60x25 0x5 }
      - { series: 'skyweir_consumer_lag_seconds{consumer="well"}', values: 2x31 }
    alert_rule_test:
      - { alertname: SkyweirWebhookLag, eval_time: 18m }
      - alertname: SkyweirWebhookLag
        eval_time: 23m
        exp_alerts:
          - exp_labels: { severity: warning, webhook: stuck }
            exp_annotations:
              {
                summary: "The webhook stuck is over 15 minutes behind.",
                runbook: "docs/deployment.md#skyweirwebhooklag",
              }
      - { alertname: SkyweirWebhookLag, eval_time: 28m }
      - { alertname: SkyweirConsumerLag, eval_time: 18m }
      - alertname: SkyweirConsumerLag
        eval_time: 23m
        exp_alerts:
          - exp_labels: { severity: warning, consumer: stuck }
            exp_annotations:
              {
                summary: "The consumer stuck is over 15 minutes behind.",
                runbook: "docs/deployment.md#skyweirconsumerlag",
              }
      - { alertname: SkyweirConsumerLag, eval_time: 28m }
  - interval: 1m
    input_series:
      - { series: 'skyweir_store_refusing{store="redis"}', values: 0x4 1x5 0x5 }
      - { series: 'skyweir_store_refusing{store="postgres"}', values: 0x16 }
    alert_rule_test:
      - { alertname: SkyweirStoreRefusing, eval_time: 6m }
      - alertname: SkyweirStoreRefusing
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: critical, store: redis }
            exp_annotations:
              { summary: "redis is refusing writes.", runbook: "docs/deployment.md#skyweirstorerefusing" }
      - { alertname: SkyweirStoreRefusing, eval_time: 13m }
  - interval: 1m
    input_series:
      - { series: "skyweir_stream_lag", values: 0x4 stale _x9 0x5 }
    alert_rule_test:
      - { alertname: SkyweirBlind, eval_time: 6m }
      - alertname: SkyweirBlind
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              {
                summary: "No process can read the state of the pipeline, so no other alert can fire.",
                runbook: "docs/deployment.md#skyweirblind",
              }
      - { alertname: SkyweirBlind, eval_time: 17m }
