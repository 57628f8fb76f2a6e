# One address, which picks a pod for each connection.
apiVersion: v1
kind: Service
metadata:
  name: queuecast
  labels:
    app.kubernetes.io/name: queuecast
spec:
  selector:
    app.kubernetes.io/name: queuecast
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
---
# The address of every pod, for clients that balance each call.
apiVersion: v1
kind: Service
metadata:
  name: queuecast-headless
  labels:
    app.kubernetes.io/name: queuecast
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/name: queuecast
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
    - {name: metrics, port: 9464, targetPort: metrics}
