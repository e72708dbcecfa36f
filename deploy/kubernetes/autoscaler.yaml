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
