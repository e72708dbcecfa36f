# Values for prometheus-adapter's Helm chart. They give the autoscaler each pod's mean wait.
rules:
  custom:
    - seriesQuery: ambifix_queue_seconds_count{namespace!="",pod!=""}
      resources:
        overrides:
          namespace: { resource: namespace }
          pod: { resource: pod }
      name: { matches: ".*", as: ambifix_queue_wait_seconds }
      metricsQuery: >
        sum by (<<.GroupBy>>) (rate(ambifix_queue_seconds_sum{<<.LabelMatchers>>}[1m]))
        / clamp_min(sum by (<<.GroupBy>>) (rate(ambifix_queue_seconds_count{<<.LabelMatchers>>}[1m])), 1)
