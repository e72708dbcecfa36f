# For the Prometheus Operator. It is not in kustomization.yaml, since other clusters lack this kind.
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: ambifix
spec:
  selector:
    matchLabels: { app.kubernetes.io/name: ambifix }
  podMetricsEndpoints:
    - { port: http, path: /metrics, interval: 15s }
