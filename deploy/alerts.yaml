# Prometheus rules, for a scrape job named ambifix.
groups:
  - name: ambifix
    rules:
      - alert: AmbifixDown
        expr: absent(up{job="ambifix"} == 1)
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
          (rate(ambifix_request_seconds_bucket{route=~"/(fix|validate|par)"}[5m]))) > 0.25
        for: 10m
        labels: { severity: warning }
        annotations: { summary: The p99 latency is over a quarter of a 1 Hz epoch. }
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
