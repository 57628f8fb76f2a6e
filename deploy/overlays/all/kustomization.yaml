# Every component, with KEDA calling over mutual TLS.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../../base
  - trigger-authentication.yaml
components:
  - ../../components/tls
  - ../../components/monitoring
  - ../../components/keda
patches:
  - target: {kind: ScaledObject}
    patch: |
      - {op: add, path: /spec/triggers/0/authenticationRef, value: {name: queuecast}}
