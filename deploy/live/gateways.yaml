apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: ambifix-live
spec:
  # Change it here and not with `kubectl scale`, since kustomization.yaml copies it into --shard.
  replicas: 2
  serviceName: ambifix-live
  podManagementPolicy: Parallel
  selector:
    matchLabels: { app.kubernetes.io/name: ambifix-live }
  template:
    metadata:
      labels: { app.kubernetes.io/name: ambifix-live }
      annotations: { prometheus.io/scrape: "true", prometheus.io/port: "8100" }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: gateway
          image: ambifix
          args:
            - live
            - --shard=$(POD_INDEX)/2
            - --config=/etc/ambifix/fleet.toml
            - --url=http://ambifix
            - "--host=::"
            - --port=8100
          ports:
            - { name: http, containerPort: 8100 }
          env:
            - name: POD_INDEX
              valueFrom:
                fieldRef: { fieldPath: "metadata.labels['apps.kubernetes.io/pod-index']" }
          # It has AMBIFIX_API_KEY, and the casters' passwords.
          envFrom:
            - secretRef: { name: ambifix-live }
          volumeMounts:
            - { name: fleet, mountPath: /etc/ambifix, readOnly: true }
          resources:
            requests: { cpu: 500m, memory: 512Mi }
            limits: { cpu: "1", memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 1
            failureThreshold: 60
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 10
            timeoutSeconds: 5
      volumes:
        - name: fleet
          configMap: { name: ambifix-fleet }
---
# It gives each gateway a name, such as ambifix-live-0.ambifix-live.
apiVersion: v1
kind: Service
metadata:
  name: ambifix-live
spec:
  clusterIP: None
  selector: { app.kubernetes.io/name: ambifix-live }
  ports:
    - { name: http, port: 8100, targetPort: http }
---
# The page shows positions and asks for no key, so only those who may call the service reach it.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: ambifix-live
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: ambifix-live }
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector: {}
        - namespaceSelector:
            matchLabels: { ambifix-caller: "true" }
