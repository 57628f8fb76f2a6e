apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: queuecast-monitoring
  namespace: queuecast
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: queuecast
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}
      ports:
        - port: 9464
