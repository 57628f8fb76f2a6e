apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: queuecast
  namespace: queuecast
spec:
  groups:
    - name: queuecast
      rules:
        - alert: QueuecastDown
          expr: absent(up{job="queuecast"} == 1)
          for: 2m
          labels: {severity: critical}
          annotations:
            summary: No Queuecast server is up. Workloads that it scales keep the replicas that they have.
        - alert: QueuecastInternalErrors
          expr: sum(increase(grpc_server_handled_total{job="queuecast", grpc_code="Internal"}[10m])) > 0
          labels: {severity: warning}
          annotations:
            summary: Calls failed inside the server. See internal_error in its log.
        - alert: QueuecastFull
          expr: sum by (reason) (rate(queuecast_refusals_total{job="queuecast", reason=~"queue|memory"}[5m])) > 0
          for: 10m
          labels: {severity: warning}
          annotations:
            summary: Calls are refused because the {{ $labels.reason }} is full. Add replicas.
    - name: queuecast-scaler
      rules:
        # Not a share of the calls, in which one broken trigger among many would be lost.
        - alert: QueuecastScalerFailing
          expr: |
            sum(rate(grpc_server_handled_total{
              job="queuecast", grpc_service="externalscaler.ExternalScaler", grpc_code!="OK"
            }[2m])) > 0
          for: 5m
          labels: {severity: warning}
          annotations:
            summary: KEDA's calls keep failing, so a workload does not follow its load. See call in the server's log.
        - alert: QueuecastObjectiveOutOfReach
          expr: max by (model, station) (queuecast_scaler_unmet{job="queuecast"}) == 1
          for: 5m
          labels: {severity: warning}
          annotations:
            summary: The plan for {{ $labels.station }} in {{ $labels.model }} misses an objective. See scaled in the log.
        - alert: QueuecastModelBroken
          expr: max by (model) (queuecast_model_broken{job="queuecast"}) == 1
          for: 2m
          labels: {severity: warning}
          annotations:
            summary: The file of {{ $labels.model }} is broken, and a new pod could not use it. See model_broken in the log.
