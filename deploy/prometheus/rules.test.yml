# promtool test rules deploy/prometheus/rules.test.yml
rule_files: [rules.yml]

tests:
  - name: an alarm fires once for two replicas, escalates and resolves
    interval: 1m
    input_series:
      - {series: 'stagewatch_stage_alarms{instance="a", line="hood", stage="mill", priority="normal", acknowledged="false"}', values: _ 1x17 stale}
      - {series: 'stagewatch_stage_alarms{instance="a", line="hood", stage="mill", priority="normal", acknowledged="true"}', values: _x19 1 1 stale}
      - {series: 'stagewatch_stage_alarms{instance="b", line="hood", stage="mill", priority="normal", acknowledged="false"}', values: _ 1x17 stale}
      - {series: 'stagewatch_stage_alarms{instance="b", line="hood", stage="mill", priority="normal", acknowledged="true"}', values: _x19 1 1 stale}
      - {series: 'stagewatch_line_shelved{instance="a", line="hood"}', values: 0x21}
    alert_rule_test:
      - {eval_time: 0m, alertname: StagewatchStageInAlarm}
      - eval_time: 1m
        alertname: StagewatchStageInAlarm
        exp_alerts:
          - exp_labels: {severity: critical, line: hood, stage: mill}
            exp_annotations: {summary: "hood: the alarm names mill"}
      - {eval_time: 15m, alertname: StagewatchAlarmUnacknowledged}
      - eval_time: 16m
        alertname: StagewatchAlarmUnacknowledged
        exp_alerts:
          - exp_labels: {severity: critical, line: hood}
            exp_annotations: {summary: "hood: nobody has acknowledged the alarm for 15 minutes"}
      - {eval_time: 19m, alertname: StagewatchAlarmUnacknowledged}
      - {eval_time: 21m, alertname: StagewatchStageInAlarm}

  - name: a low alarm is no emergency, even beside an acknowledged one that is
    interval: 1m
    input_series:
      - {series: 'stagewatch_stage_alarms{line="hood", stage="mill", priority="high", acknowledged="true"}', values: 1x20}
      - {series: 'stagewatch_stage_alarms{line="hood", stage="saw", priority="low", acknowledged="false"}', values: 1x20}
    alert_rule_test:
      - {eval_time: 20m, alertname: StagewatchAlarmUnacknowledged}
      - eval_time: 20m
        alertname: StagewatchStageInAlarm
        exp_alerts:
          - exp_labels: {severity: critical, line: hood, stage: mill}
            exp_annotations: {summary: "hood: the alarm names mill"}
      - eval_time: 20m
        alertname: StagewatchLowAlarm
        exp_alerts:
          - exp_labels: {severity: info, line: hood, stage: saw}
            exp_annotations: {summary: "hood: a harmless change at saw"}

  - name: a shelf mutes its own stage or line, and no other
    interval: 1m
    input_series:
      - {series: 'stagewatch_stage_alarms{line="hood", stage="mill", priority="normal", acknowledged="false"}', values: 1x20}
      - {series: 'stagewatch_stage_alarms{line="doors", stage="mill", priority="normal", acknowledged="false"}', values: 1x20}
      - {series: 'stagewatch_stage_alarms{line="roof", stage="mill", priority="normal", acknowledged="true"}', values: 1x20}
      - {series: 'stagewatch_active_notices{line="hood", stage="mill", kind="silent"}', values: 1x20}
      - {series: 'stagewatch_active_notices{line="hood", stage="saw", kind="silent"}', values: 1x20}
      - {series: 'stagewatch_active_notices{line="doors", stage="saw", kind="silent"}', values: 1x20}
      - {series: 'stagewatch_active_notices{line="roof", kind="too_many_variants"}', values: 1x20}
      - {series: 'stagewatch_stage_shelved{line="hood", stage="mill"}', values: 1x20}
      - {series: 'stagewatch_line_shelved{line="doors"}', values: 1x20}
    alert_rule_test:
      - {eval_time: 20m, alertname: StagewatchAlarmUnacknowledged}
      - eval_time: 20m
        alertname: StagewatchStageInAlarm
        exp_alerts:
          - exp_labels: {severity: critical, line: roof, stage: mill}
            exp_annotations: {summary: "roof: the alarm names mill"}
      - eval_time: 20m
        alertname: StagewatchActiveNotice
        exp_alerts:
          - exp_labels: {severity: warning, line: hood, stage: saw, kind: silent}
            exp_annotations: {summary: "hood: silent at saw"}
          - exp_labels: {severity: warning, line: roof, kind: too_many_variants}
            exp_annotations: {summary: "roof: too_many_variants"}

  - name: a restart is no outage
    interval: 1m
    input_series:
      - {series: 'up{job="stagewatch", instance="a"}', values: 1 0 1 0x3}
    alert_rule_test:
      - {eval_time: 1m, alertname: StagewatchDown}
      - eval_time: 5m
        alertname: StagewatchDown
        exp_alerts:
          - exp_labels: {severity: critical, job: stagewatch, instance: a}
            exp_annotations: &down
              summary: Stagewatch or its Postgres does not answer, so lines may be unmonitored

  - name: a job that is not scraped at all is down
    interval: 1m
    alert_rule_test:
      - eval_time: 2m
        alertname: StagewatchDown
        exp_alerts:
          - {exp_labels: {severity: critical, job: stagewatch}, exp_annotations: *down}

  - name: a failed monitor gives one alert, a long fit another, and a short fit none
    interval: 1m
    input_series:
      - {series: 'stagewatch_monitor_failed{line="hood"}', values: 1x10}
      - {series: 'stagewatch_active_notices{line="hood", kind="monitor_failed"}', values: 1x10}
      - {series: 'stagewatch_uncharted_arrivals{line="hood"}', values: 1+1x10}
      - {series: 'stagewatch_monitor_failed{line="doors"}', values: 0x10}
      - {series: 'stagewatch_uncharted_arrivals{line="doors"}', values: 2+2x10}
      - {series: 'stagewatch_uncharted_arrivals{line="roof"}', values: 0x8 5 9}
    alert_rule_test:
      - {eval_time: 10m, alertname: StagewatchActiveNotice}
      - eval_time: 10m
        alertname: StagewatchMonitorFailed
        exp_alerts:
          - exp_labels: {severity: critical, line: hood}
            exp_annotations: {summary: "hood: charting has stopped; the line's page says why"}
      - eval_time: 10m
        alertname: StagewatchChartingBehind
        exp_alerts:
          - exp_labels: {severity: warning, line: doors}
            exp_annotations: {summary: "doors: 22 arrivals are stored but not yet charted"}

  - name: steady rejects count; a few, one bad file and an idle line do not
    interval: 1m
    input_series:
      - {series: 'stagewatch_arrivals_total{line="hood"}', values: 0+90x20}
      - {series: 'stagewatch_rejected_rows_total{line="hood"}', values: 0+10x20}
      - {series: 'stagewatch_arrivals_total{line="few"}', values: 0+99x20}
      - {series: 'stagewatch_rejected_rows_total{line="few"}', values: 0+1x20}
      - {series: 'stagewatch_arrivals_total{line="once"}', values: 0+90x20}
      - {series: 'stagewatch_rejected_rows_total{line="once"}', values: 0x12 500x7}
      - {series: 'stagewatch_arrivals_total{line="idle"}', values: 7x20}
      - {series: 'stagewatch_rejected_rows_total{line="idle"}', values: 7x20}
    alert_rule_test:
      - eval_time: 20m
        alertname: StagewatchRejectingRows
        exp_alerts:
          - exp_labels: {severity: warning, line: hood}
            exp_annotations: {summary: "hood: 10% of rows are rejected"}

  - name: decisions turn slow after a quarter of an hour
    interval: 1m
    input_series:
      - {series: 'stagewatch_decision_seconds_bucket{line="hood", le="1.0"}', values: 0+100x15 1590+90x15}
      - {series: 'stagewatch_decision_seconds_bucket{line="hood", le="5.0"}', values: 0+100x31}
      - {series: 'stagewatch_decision_seconds_bucket{line="hood", le="+Inf"}', values: 0+100x31}
    alert_rule_test:
      - {eval_time: 15m, alertname: StagewatchSlowDecisions}
      - eval_time: 30m
        alertname: StagewatchSlowDecisions
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: More than one request in a hundred waits over a second for its decision

  - name: a target fails, and later loses messages
    interval: 1m
    input_series:
      - {series: 'stagewatch_target_failing{target="andon"}', values: 1x10}
      - {series: 'stagewatch_target_failing{target="chat"}', values: 0x3 1 1 0x4}
      - {series: 'stagewatch_target_abandoned_messages_total{target="andon"}', values: 4x8 6x1}
    alert_rule_test:
      - eval_time: 5m
        alertname: StagewatchTargetFailing
        exp_alerts:
          - exp_labels: {severity: warning, target: andon}
            exp_annotations: {summary: Notifications do not reach andon; GET /v1/targets says why}
      - {eval_time: 8m, alertname: StagewatchMessagesAbandoned}
      - eval_time: 10m
        alertname: StagewatchMessagesAbandoned
        exp_alerts:
          - exp_labels: {severity: warning, target: andon}
            exp_annotations: {summary: Messages for andon were given up after three days}
