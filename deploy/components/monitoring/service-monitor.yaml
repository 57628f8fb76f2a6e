apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: queuecast
  namespace: queuecast
spec:
  jobLabel: app.kubernetes.io/name # The alerts and the dashboard select job="queuecast".
  selector:
    matchLabels:
      app.kubernetes.io/name: queuecast
  endpoints:
    - {port: metrics, path: /metrics, interval: 30s}
