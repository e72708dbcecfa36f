# Callers are in this namespace, or in one with the label below. So is Prometheus.
# The service itself connects to nothing.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: ambifix
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: ambifix }
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector: {}
        - namespaceSelector:
            matchLabels: { ambifix-caller: "true" }
      ports:
        - { port: http, protocol: TCP }
