# The service, and gateways that split the rovers of fleet.toml.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../kubernetes
  - gateways.yaml
configMapGenerator:
  - name: ambifix-fleet
    files: [fleet.toml]
# The gateways run the service's image.
replacements:
  - source: { kind: Deployment, name: ambifix, fieldPath: spec.template.spec.containers.0.image }
    targets:
      - select: { kind: StatefulSet, name: ambifix-live }
        fieldPaths: [spec.template.spec.containers.0.image]
  - source: { kind: StatefulSet, name: ambifix-live, fieldPath: spec.replicas }
    targets:
      - select: { kind: StatefulSet, name: ambifix-live }
        fieldPaths: [spec.template.spec.containers.0.args.1]
        options: { delimiter: /, index: 1 }
