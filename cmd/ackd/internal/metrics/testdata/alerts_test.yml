# Instance "bad" has every fault, and "good" what comes close to each.
rule_files: [../../../packaging/alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="ackd",instance="bad"}', values: 0x30}
      - {series: 'up{job="ackd",instance="good"}', values: 1x30}
      - {series: 'up{job="other",instance="good"}', values: 0x30}
      - {series: 'ackd_ready{instance="bad"}', values: 0x30}
      - {series: 'ackd_ready{instance="good"}', values: 1x30}
      - {series: 'ackd_topic_blocked{instance="bad",topic="t"}', values: 1x30}
      - {series: 'ackd_topic_blocked{instance="good",topic="t"}', values: 0x30}
      - {series: 'ackd_topic_lost_samples_total{instance="bad",topic="t",reason="over_budget"}', values: 0x25 1x5}
      - {series: 'ackd_topic_lost_samples_total{instance="good",topic="t",reason="over_budget"}', values: 0x5 1x25}
      - {series: 'ackd_topic_lost_samples_total{instance="good",topic="t",reason="replaced"}', values: 0+9x30}

      - {series: 'ackd_role_quorum{instance="bad",role="away"}', values: 2x30}
      - {series: 'ackd_role_members{instance="bad",role="away"}', values: 1x30}
      - {series: 'ackd_role_oldest_held_age_seconds{instance="bad",role="away"}', values: 0+60x30}
      - {series: 'ackd_role_quorum{instance="bad",role="slow"}', values: 1x30}
      - {series: 'ackd_role_members{instance="bad",role="slow"}', values: 1x30}
      - {series: 'ackd_role_oldest_held_age_seconds{instance="bad",role="slow"}', values: 0+60x30}
      - {series: 'ackd_role_quorum{instance="good",role="restarting"}', values: 1x30}
      - {series: 'ackd_role_members{instance="good",role="restarting"}', values: 1x27 0x3}
      - {series: 'ackd_role_oldest_held_age_seconds{instance="good",role="restarting"}', values: 3x30}

      - {series: 'ackd_topic_fill_ratio{instance="bad",topic="full"}', values: 0.95x30}
      - {series: 'ackd_topic_oldest_held_age_seconds{instance="bad",topic="full"}', values: 0+60x30}
      - {series: 'ackd_topic_time_to_full_seconds{instance="bad",topic="filling"}', values: 600x30}
      - {series: 'ackd_topic_oldest_held_age_seconds{instance="bad",topic="filling"}', values: 0+60x30}
      - {series: 'ackd_topic_fill_ratio{instance="good",topic="history"}', values: 1x30}
      - {series: 'ackd_topic_oldest_held_age_seconds{instance="good",topic="history"}', values: 1x30}
      - {series: 'ackd_store_free_bytes{instance="bad"}', values: 4000000000-100000000x30}
      - {series: 'ackd_store_free_bytes{instance="good"}', values: 4000000000-1000000x30}

      - {series: 'ackd_store_sync_duration_seconds_bucket{instance="bad",le="0.1"}', values: 0+50x30}
      - {series: 'ackd_store_sync_duration_seconds_bucket{instance="bad",le="1"}', values: 0+100x30}
      - {series: 'ackd_store_sync_duration_seconds_bucket{instance="bad",le="+Inf"}', values: 0+100x30}
      - {series: 'ackd_store_sync_duration_seconds_bucket{instance="good",le="0.1"}', values: 0+100x30}
      - {series: 'ackd_store_sync_duration_seconds_bucket{instance="good",le="+Inf"}', values: 0+100x30}
      - {series: 'ackd_topic_missed_deadlines_total{instance="bad",topic="t"}', values: 0+1x30}
      - {series: 'ackd_topic_missed_deadlines_total{instance="good",topic="t"}', values: 5x30}
      - {series: 'ackd_tap_dropped_events_total{instance="bad"}', values: 0+1x30}
      - {series: 'ackd_tap_dropped_events_total{instance="good"}', values: 5x30}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples:
          - {labels: '{alertname="AckdDown",instance="bad"}', value: 1}
          - {labels: '{alertname="AckdNotReady",instance="bad"}', value: 1}
          - {labels: '{alertname="AckdWritersBlocked",instance="bad"}', value: 1}
          - {labels: '{alertname="AckdSamplesLost",instance="bad"}', value: 1}
          - {labels: '{alertname="AckdQuorumShort",instance="bad"}', value: 1}
          - {labels: '{alertname="AckdRoleBehind",instance="bad"}', value: 1}
          - {labels: '{alertname="AckdTopicFillingUp",instance="bad"}', value: 2}
          - {labels: '{alertname="AckdStoreFillingUp",instance="bad"}', value: 1}
          - {labels: '{alertname="AckdSlowSync",instance="bad"}', value: 1}
          - {labels: '{alertname="AckdDeadlinesMissed",instance="bad"}', value: 1}
          - {labels: '{alertname="AckdTapDropping",instance="bad"}', value: 1}
