apiVersion: apps/v1
kind: Deployment
metadata:
  name: ambifix
spec:
  selector:
    matchLabels: { app.kubernetes.io/name: ambifix }
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 25% }
  template:
    metadata:
      labels: { app.kubernetes.io/name: ambifix }
      annotations: { prometheus.io/scrape: "true", prometheus.io/port: "8000" }
    spec:
      automountServiceAccountToken: false
      # Service links would set AMBIFIX_* variables of their own.
      enableServiceLinks: false
      # The drain, the longest time limit, and a margin.
      terminationGracePeriodSeconds: 75
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: topology.kubernetes.io/zone
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: ambifix }
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: ambifix }
      containers:
        - name: ambifix
          image: ambifix
          ports:
            - { name: http, containerPort: 8000 }
          env:
            - { name: AMBIFIX_DRAIN_S, value: "5" }
            # Without this Secret no pod starts, so the service is never open by mistake.
            - name: AMBIFIX_API_KEYS
              valueFrom:
                secretKeyRef: { name: ambifix, key: api-keys }
          # One worker for each CPU of the limit, and 1 GiB for each worker. The request is what a
          # worker needs for rovers, and the limit what it needs for the largest problems.
          resources:
            requests: { cpu: "1", memory: 384Mi }
            limits: { cpu: "1", memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          startupProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 1
            failureThreshold: 120
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 5
            timeoutSeconds: 4
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 10
            timeoutSeconds: 5
