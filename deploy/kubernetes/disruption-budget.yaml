apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: ambifix
spec:
  maxUnavailable: 25%
  selector:
    matchLabels: { app.kubernetes.io/name: ambifix }
