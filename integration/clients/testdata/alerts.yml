# For promtool test rules. Job a has an owner and a standby, and job b has lost its upstream.
rule_files: [../../../packaging/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'luagate_ready{job="a",instance="1"}', values: 1x30}
      - {series: 'luagate_ready{job="a",instance="2"}', values: 0x30}
      - {series: 'luagate_ready{job="b",instance="3"}', values: 0x30}
      - {series: 'luagate_script_mismatches_total{sha="old"}', values: 1x30}
      - {series: 'luagate_script_mismatches_total{sha="new"}', values: _x25 1x5}
      - {series: 'luagate_script_runs_total{sha="old"}', values: 0+100x30}
      - {series: 'luagate_script_errors_total{sha="old"}', values: 0+1x30}
      - {series: 'luagate_script_runs_total{sha="bad"}', values: 0+100x30}
      - {series: 'luagate_script_errors_total{sha="bad"}', values: 0+10x30}
      - {series: 'luagate_command_duration_seconds_bucket{instance="1",le="0.25"}', values: 0+90x30}
      - {series: 'luagate_command_duration_seconds_bucket{instance="1",le="1"}', values: 0+100x30}
      - {series: 'luagate_command_duration_seconds_bucket{instance="1",le="+Inf"}', values: 0+100x30}
    promql_expr_test:
      - expr: count by (alertname, job, sha) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples:
          - {labels: '{alertname="LuagateNotServing",job="b"}', value: 1}
          - {labels: '{alertname="LuagateScriptMismatch",sha="new"}', value: 1}
          - {labels: '{alertname="LuagateScriptErrors",sha="bad"}', value: 1}
          - {labels: '{alertname="LuagateSlowCommands"}', value: 1}
