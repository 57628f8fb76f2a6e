apiVersion: apps/v1
kind: Deployment
metadata:
  name: queuecast
  labels:
    app.kubernetes.io/name: queuecast
spec:
  replicas: 2
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels:
      app.kubernetes.io/name: queuecast
  template:
    metadata:
      labels:
        app.kubernetes.io/name: queuecast
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false # They would be QUEUECAST_ variables, as the server's own settings are.
      terminationGracePeriodSeconds: 35 # The pause before the stop, then --grace, and 5 s to exit.
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway # So that a cluster of one node still runs both.
          matchLabelKeys: [pod-template-hash]
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: queuecast
      containers:
        - name: queuecast
          image: queuecast:0.1.0
          args:
            - serve
            - --listen=0.0.0.0:50051
            - --metrics-listen=0.0.0.0:9464
            - --workers=2
            - --max-memory-bytes=1GiB
            - --max-total-memory-bytes=1GiB
            - --cache-bytes=256MiB
            - --grace=25s
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: metrics, containerPort: 9464}
          resources: # A core for each worker. Memory for the calls and the cache, and 768 MiB for the process.
            requests: {cpu: 500m, memory: 2Gi}
            limits: {cpu: "2", memory: 2Gi}
          # Over HTTP, since a gRPC probe cannot use TLS.
          startupProbe: # Long enough to compile the kernels, should the image's not fit.
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 1
            failureThreshold: 120
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 3
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 10
            timeoutSeconds: 5
          lifecycle:
            preStop: # Calls keep arriving until every node has dropped this endpoint.
              sleep: {seconds: 5}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
