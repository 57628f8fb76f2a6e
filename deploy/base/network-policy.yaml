# Calls come from this namespace and from those that are labelled as clients. Nothing goes out.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: queuecast
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: queuecast
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector: {}
        - namespaceSelector:
            matchLabels: {queuecast-client: "true"}
      ports:
        - port: 50051
