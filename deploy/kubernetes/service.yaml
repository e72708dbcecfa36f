apiVersion: v1
kind: Service
metadata:
  name: ambifix
spec:
  selector: { app.kubernetes.io/name: ambifix }
  ports:
    - { name: http, port: 80, targetPort: http }
