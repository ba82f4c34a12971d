# Prometheus alert rules for ackd. They assume a scrape job named "ackd".
groups:
  - name: ackd
    rules:
      - alert: AckdDown
        expr: up{job="ackd"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: ackd on {{ $labels.instance }} does not answer
          description: Nothing is held for absent readers meanwhile. See its log.

      - alert: AckdNotReady
        expr: ackd_ready == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: ackd on {{ $labels.instance }} cannot take samples
          description: Its /readyz says why.

      - alert: AckdWritersBlocked
        expr: ackd_topic_blocked == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: ackd is stalling the writers of {{ $labels.topic }}
          description: Bring the absent role back, raise the topic's limits, or purge it.

      # Unverified samples probably arrived, and the others went as they were told to.
      - alert: AckdSamplesLost
        expr: increase(ackd_topic_lost_samples_total{reason!~"unverified|replaced|expired|superseded|role_removed|purged"}[10m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.topic }} lost samples: {{ $labels.reason }}"
          description: See the findings of ackd status.

      - alert: AckdQuorumShort
        expr: ackd_role_members < ackd_role_quorum
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.role }} is short of its quorum on {{ $labels.topic }}"
          description: ackd holds its samples until its readers return.

      - alert: AckdRoleBehind
        expr: ackd_role_oldest_held_age_seconds > 300 and ackd_role_members >= ackd_role_quorum
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.role }} is present but behind on {{ $labels.topic }}"
          description: Its readers are slow, or catch_up_rate is too low.

      - alert: AckdTopicFillingUp
        expr: (ackd_topic_fill_ratio > 0.9 or ackd_topic_time_to_full_seconds < 1800) and ackd_topic_oldest_held_age_seconds > 60
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.topic }} is running out of budget"
          description: When it is full it drops samples or blocks its writers.

      - alert: AckdStoreFillingUp
        expr: ackd_store_free_bytes < 256 * 1024 * 1024 or predict_linear(ackd_store_free_bytes[30m], 3600) < 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The store of ackd on {{ $labels.instance }} is running out of space
          description: Free some space, or lower the topics' max_bytes.

      - alert: AckdSlowSync
        expr: histogram_quantile(0.99, rate(ackd_store_sync_duration_seconds_bucket[5m])) > 0.5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The store of ackd on {{ $labels.instance }} is slow to sync
          description: ackd acknowledges only after a sync, so KEEP_ALL writers wait for it.

      - alert: AckdDeadlinesMissed
        expr: increase(ackd_topic_missed_deadlines_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.topic }} missed its deadline"
          description: The JSON report names the late instances.

      - alert: AckdTapDropping
        expr: increase(ackd_tap_dropped_events_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: The tap of ackd on {{ $labels.instance }} drops events
          description: Samples then in flight cannot be proven. Raise --tap-ring.
