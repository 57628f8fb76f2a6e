# On CPU, so that the server does not depend on itself to scale.
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: queuecast
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: queuecast}
  minReplicas: 2
  maxReplicas: 10
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: AverageValue, averageValue: 700m} # Small calls share one thread, so one core is their limit.
