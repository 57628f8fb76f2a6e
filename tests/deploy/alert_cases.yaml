# For `promtool test rules`. Each case has one sample a minute.
rule_files: [rules.yaml]
tests:
  - name: one server down is no outage, and two are
    interval: 1m
    input_series:
      - {series: 'up{job="queuecast", pod="a"}', values: 0x20}
      - {series: 'up{job="queuecast", pod="b"}', values: 1x9 0x10}
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 11m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 12m
        exp_samples: [{labels: '{alertname="QueuecastDown"}', value: 1}]

  - name: passing trouble, and callers' own faults, raise nothing
    interval: 1m
    input_series:
      - &up {series: 'up{job="queuecast"}', values: 1x20}
      - series: grpc_server_handled_total{job="queuecast", grpc_service="queuecast.v1.SolverService", grpc_code="InvalidArgument"}
        values: 0+100x20
      - series: grpc_server_handled_total{job="queuecast", grpc_service="externalscaler.ExternalScaler", grpc_code="Unavailable"}
        values: 0x5 4 8x14
      - {series: 'queuecast_refusals_total{job="queuecast", reason="limit"}', values: 0+5x20}
      - {series: 'queuecast_refusals_total{job="queuecast", reason="queue"}', values: 0x2 50x17}
      - {series: 'queuecast_scaler_unmet{job="queuecast", model="shop", station="web"}', values: 0x2 1x3 0x13}
      - {series: 'queuecast_model_broken{job="queuecast", model="shop"}', values: 0x2 1 0x16}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[20m])', eval_time: 20m, exp_samples: []}

  - name: lasting trouble raises each alert once, from whichever pod sees it
    interval: 1m
    input_series:
      - *up
      - series: grpc_server_handled_total{job="queuecast", grpc_service="queuecast.v1.SolverService", grpc_code="Internal"}
        values: 0x14 1x5
      - series: grpc_server_handled_total{job="queuecast", grpc_service="externalscaler.ExternalScaler", grpc_code="OK"}
        values: 0+10000x20
      - series: grpc_server_handled_total{job="queuecast", grpc_service="externalscaler.ExternalScaler", grpc_code="NotFound"}
        values: 0+4x20
      - {series: 'queuecast_refusals_total{job="queuecast", reason="memory"}', values: 0+1x20}
      - {series: 'queuecast_scaler_unmet{job="queuecast", pod="a", model="shop", station="web"}', values: 1x9 stale}
      - {series: 'queuecast_scaler_unmet{job="queuecast", pod="b", model="shop", station="web"}', values: _x10 1x10}
      - {series: 'queuecast_model_broken{job="queuecast", pod="a", model="shop"}', values: 1x20}
      - {series: 'queuecast_model_broken{job="queuecast", pod="b", model="shop"}', values: 1x20}
    promql_expr_test:
      - expr: count without (alertstate, severity) (ALERTS{alertstate="firing"})
        eval_time: 16m
        exp_samples:
          - {labels: '{alertname="QueuecastInternalErrors"}', value: 1}
          - {labels: '{alertname="QueuecastFull", reason="memory"}', value: 1}
          - {labels: '{alertname="QueuecastScalerFailing"}', value: 1}
          - {labels: '{alertname="QueuecastObjectiveOutOfReach", model="shop", station="web"}', value: 1}
          - {labels: '{alertname="QueuecastModelBroken", model="shop"}', value: 1}
