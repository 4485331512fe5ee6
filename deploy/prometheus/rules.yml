# Every replica reports the whole plant, so the rules take the largest value and never add replicas up.
groups:
  # An Alertmanager target (docs/notifications.md) says the same sooner, and with the diagnosis.
  # With one in place, delete this group, or people hear everything twice.
  - name: stagewatch-lines
    rules:
      - alert: StagewatchStageInAlarm
        expr: |
          max by (line, stage) (stagewatch_stage_alarms{priority!="low"})
            unless on (line, stage) stagewatch_stage_shelved
            unless on (line) stagewatch_line_shelved == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.line }}: the alarm names {{ $labels.stage }}"

      - alert: StagewatchLowAlarm
        expr: |
          max by (line, stage) (stagewatch_stage_alarms{priority="low"})
            unless on (line, stage) stagewatch_stage_shelved
            unless on (line) stagewatch_line_shelved == 1
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.line }}: a harmless change at {{ $labels.stage }}"

      - alert: StagewatchActiveNotice
        expr: |
          max by (line, stage, kind) (stagewatch_active_notices{kind!="monitor_failed"})
            unless on (line, stage) stagewatch_stage_shelved
            unless on (line) stagewatch_line_shelved == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.line }}: {{ $labels.kind }}{{ with $labels.stage }} at {{ . }}{{ end }}"

  - name: stagewatch-upkeep
    rules:
      - alert: StagewatchDown
        expr: up{job="stagewatch"} == 0 or absent(up{job="stagewatch"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Stagewatch or its Postgres does not answer, so lines may be unmonitored

      - alert: StagewatchAlarmUnacknowledged
        expr: |
          max by (line) (
            stagewatch_stage_alarms{priority!="low", acknowledged="false"}
              unless on (line, stage) stagewatch_stage_shelved
          ) unless on (line) stagewatch_line_shelved == 1
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.line }}: nobody has acknowledged the alarm for 15 minutes"

      - alert: StagewatchMonitorFailed
        expr: max by (line) (stagewatch_monitor_failed) == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.line }}: charting has stopped; the line's page says why"

      - alert: StagewatchChartingBehind
        expr: |
          max by (line) (stagewatch_uncharted_arrivals) > 0
            unless on (line) stagewatch_monitor_failed == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.line }}: {{ $value }} arrivals are stored but not yet charted"

      - alert: StagewatchRejectingRows
        expr: |
          max by (line) (
            rate(stagewatch_rejected_rows_total[10m])
              / (rate(stagewatch_rejected_rows_total[10m]) + rate(stagewatch_arrivals_total[10m]))
          ) > 0.05
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.line }}: {{ $value | humanizePercentage }} of rows are rejected"

      - alert: StagewatchSlowDecisions
        expr: |
          histogram_quantile(0.99,
            sum by (le) (max by (line, le) (rate(stagewatch_decision_seconds_bucket[5m])))
          ) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: More than one request in a hundred waits over a second for its decision

      - alert: StagewatchTargetFailing
        expr: max by (target) (stagewatch_target_failing) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Notifications do not reach {{ $labels.target }}; GET /v1/targets says why"

      - alert: StagewatchMessagesAbandoned
        expr: max by (target) (increase(stagewatch_target_abandoned_messages_total[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Messages for {{ $labels.target }} were given up after three days"
