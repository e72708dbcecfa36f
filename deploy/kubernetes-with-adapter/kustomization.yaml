# Apply this in the place of ../kubernetes, once the Prometheus adapter has the rule in
# ../prometheus-adapter.yaml. While a metric is missing, Kubernetes never scales down.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../kubernetes
patches:
  - target: { kind: HorizontalPodAutoscaler, name: ambifix }
    # The mean wait in a burst is half of its length.
    patch: |-
      - op: add
        path: /spec/metrics/-
        value:
          type: Pods
          pods:
            metric: { name: ambifix_queue_wait_seconds }
            target: { type: AverageValue, averageValue: 125m }
