# Prometheus rules. They go by the names of the series, so the scrape job may have any name.
groups:
  - name: ambifix
    rules:
      - alert: AmbifixDown
        expr: absent(ambifix_requests_total)
        for: 1m
        labels: { severity: critical }
        annotations: { summary: No replica answers. }
      - alert: AmbifixFaults
        expr: sum(increase(ambifix_requests_total{status="500"}[10m])) > 0
        labels: { severity: warning }
        annotations: { summary: The service answered 500. Its log has the exception. }
      - alert: AmbifixOverloaded
        expr: >
          sum(rate(ambifix_requests_total{status="503", route!="/readyz"}[2m]))
          / sum(rate(ambifix_requests_total[2m])) > 0.01
        for: 3m
        labels: { severity: critical }
        annotations: { summary: Over 1% of requests are shed. Add replicas. }
      - alert: AmbifixSlow
        expr: >
          histogram_quantile(0.99, sum by (le)
          (rate(ambifix_request_seconds_bucket{route=~"/(fix|validate|par|track)"}[5m]))) > 0.4
        for: 10m
        labels: { severity: warning }
        annotations: { summary: The p99 latency is near an engine's deadline of 500 ms. }
      - alert: AmbifixOverQuota
        expr: sum by (key) (rate(ambifix_key_requests_total{status="429"}[5m])) > 0
        for: 10m
        labels: { severity: warning }
        annotations: { summary: A key keeps being refused for its quota. }
      - alert: AmbifixCutOff
        expr: >
          sum(rate(ambifix_cut_off_total[10m]))
          / sum(rate(ambifix_dimension_count[10m])) > 0.01
        for: 10m
        labels: { severity: warning }
        annotations: { summary: Over 1% of problems reach their time limit. }
      - alert: AmbifixModelMismatch
        expr: >
          sum(rate(ambifix_decisions_total{reason="model_mismatch"}[15m]))
          / sum(rate(ambifix_decisions_total[15m])) > 0.25
        for: 30m
        labels: { severity: warning }
        annotations: { summary: Many floats contradict their covariance. Check the base stations. }
      - alert: AmbifixFewFixes
        expr: >
          sum(rate(ambifix_positions_total{status="fixed"}[15m]))
          / sum(rate(ambifix_positions_total[15m])) < 0.5
        for: 15m
        labels: { severity: warning }
        annotations: { summary: Under half of the positions are fixed. Check the corrections. }
      - alert: AmbifixMemoryIgnored
        expr: >
          sum(rate(ambifix_memory_ignored_total[10m]))
          / sum(rate(ambifix_epochs_total[10m])) > 0.01
        for: 15m
        labels: { severity: warning }
        annotations: { summary: "Over 1% of epochs bring a memory that is damaged, or too new." }
