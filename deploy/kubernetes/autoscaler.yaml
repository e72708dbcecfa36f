apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: ambifix
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: ambifix }
  minReplicas: 2
  maxReplicas: 150
  metrics:
    # Rovers all send on the second, and a burst must be served in half of its 500 ms.
    - type: Resource
      resource:
        name: cpu
        target: { type: Utilization, averageUtilization: 25 }
    # The mean wait in such a burst is half of its length. See ../prometheus-adapter.yaml.
    - type: Pods
      pods:
        metric: { name: ambifix_queue_wait_seconds }
        target: { type: AverageValue, averageValue: 125m }
