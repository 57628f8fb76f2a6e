apiVersion: v1
kind: Namespace
metadata:
  name: queuecast
  labels:
    pod-security.kubernetes.io/enforce: restricted
