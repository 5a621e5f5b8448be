# Prometheus alert rules for luagate. LuagateDown expects the scrape job to be named luagate.
groups:
  - name: luagate
    rules:
      - alert: LuagateDown
        expr: up{job="luagate"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer scrapes."
      - alert: LuagateNotServing
        # An instance that stands by is not ready either, so one that serves is enough for its job.
        expr: max by (job) (luagate_ready) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No instance of {{ $labels.job }} has its upstream. Their logs have the cause."
      - alert: LuagateReconnecting
        expr: increase(luagate_upstream_reconnects_total[15m]) > 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps losing its upstream."
      - alert: LuagateScriptBusy
        expr: luagate_scripts_busy == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "A script on {{ $labels.instance }} is past --busy-reply-threshold. The status page names it, and LUAGATE KILL may end it."
      - alert: LuagateScriptMismatch
        # The second half is for a script whose first run has one, as increase() needs an earlier sample.
        expr: >-
          increase(luagate_script_mismatches_total[15m]) > 0
          or (luagate_script_mismatches_total > 0 unless luagate_script_mismatches_total offset 15m)
        labels: {severity: critical}
        annotations:
          summary: "Script {{ $labels.sha }} was told other replies than the upstream gave. Look for clients that go around luagate."
      - alert: LuagateScriptErrors
        expr: rate(luagate_script_errors_total[5m]) / rate(luagate_script_runs_total[5m]) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Over 5% of the runs of script {{ $labels.sha }} fail. LUAGATE SCRIPTS has its last error."
      - alert: LuagateSlowCommands
        expr: histogram_quantile(0.99, sum by (job, instance, le) (rate(luagate_command_duration_seconds_bucket[5m]))) > 0.25
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Over 1% of the commands on {{ $labels.instance }} take more than 250 ms."
      - alert: LuagateRejectsClients
        expr: increase(luagate_rejected_clients_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} turns clients away. Raise --max-clients or the limit on open files."
      - alert: LuagateJournalFailing
        expr: luagate_journal_failing == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} refuses writes, as it cannot write its journal."
      - alert: LuagateJournalUncertain
        expr: luagate_journal_uncertain == 1
        labels: {severity: warning}
        annotations:
          summary: "The journal of {{ $labels.instance }} may lack writes. The log says which."
      - alert: LuagateMirrorDiverged
        expr: luagate_mirror_diverged == 1
        labels: {severity: critical}
        annotations:
          summary: "The mirror {{ $labels.address }} has missed a write, and needs a new copy of the data."
      - alert: LuagateMirrorBehind
        expr: luagate_mirror_lag_seconds > 30
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The mirror {{ $labels.address }} is over 30 s behind."
      - alert: LuagateRecordingFailed
        expr: luagate_recording_failed == 1
        labels: {severity: warning}
        annotations:
          summary: "The recording on {{ $labels.instance }} has stopped by itself. INFO luagate says why."
