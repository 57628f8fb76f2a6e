# For the Prometheus Operator, and for a Grafana whose sidecar loads dashboards from ConfigMaps.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - service-monitor.yaml
  - alerts.yaml
  - network-policy.yaml
configMapGenerator:
  - name: queuecast-dashboard
    namespace: queuecast
    files:
      - queuecast.json=dashboard.json
    options:
      disableNameSuffixHash: true
      labels: {grafana_dashboard: "1"}
