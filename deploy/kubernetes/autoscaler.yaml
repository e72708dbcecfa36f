apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: ambifix
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: ambifix }
  minReplicas: 2
  maxReplicas: 150
  metrics:
    # At half load, one of two replicas can fail.
    - type: Resource
      resource:
        name: cpu
        target: { type: Utilization, averageUtilization: 50 }
