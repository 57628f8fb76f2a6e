# The two tiers of the shop. Their triggers differ only in the station, so they get parts of one plan.
apiVersion: v1
kind: List
items:
  - apiVersion: keda.sh/v1alpha1
    kind: ScaledObject
    metadata: {name: web, namespace: shop}
    spec:
      scaleTargetRef: {name: web}
      minReplicaCount: 2
      maxReplicaCount: 30
      fallback: {failureThreshold: 3, replicas: 3, behavior: currentReplicasIfHigher}
      advanced: &advanced
        horizontalPodAutoscalerConfig:
          behavior:
            scaleUp: {tolerance: "0"} # Or 20 replicas stay 20 when the plan says 22.
      triggers:
        - type: external
          metricType: AverageValue # With Value, the count runs away.
          metadata: &plan
            station: web
            scalerAddress: queuecast.queuecast.svc:50051
            model: shop
            scalable: web, app
            populationQuery.shoppers: sum(shop_active_sessions{namespace="shop"})
            rateQuery.orders: sum(rate(shop_orders_total{namespace="shop"}[1m]))
            maxResponseTime.shoppers: 200ms
            maxResponseTime.orders: 600ms
            maxUtilization: 80%
            minReplicas.web: "2"
            maxReplicas.web: "30"
            minReplicas.app: "2"
            maxReplicas.app: "40"
  - apiVersion: keda.sh/v1alpha1
    kind: ScaledObject
    metadata: {name: app, namespace: shop}
    spec:
      scaleTargetRef: {name: app}
      minReplicaCount: 2
      maxReplicaCount: 40
      fallback: {failureThreshold: 3, replicas: 4, behavior: currentReplicasIfHigher}
      advanced: *advanced
      triggers:
        - type: external
          metricType: AverageValue
          metadata:
            <<: *plan
            station: app
