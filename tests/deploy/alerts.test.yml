# For `promtool test rules`.
rule_files:
  - ../../deploy/prometheus/alerts.yml

tests:
  - name: one API and then both lose the database, and then both are gone
    interval: 1m
    input_series:
      - { series: 'millrace_database_up{job="millrace", instance="a"}', values: 0x20 stale }
      - { series: 'millrace_database_up{job="millrace", instance="b"}', values: 1x10 0x9 stale }
      - { series: 'millrace_database_up{job="another", instance="c"}', values: 1x30 }
    promql_expr_test:
      - { expr: ALERTS, eval_time: 10m, exp_samples: [] }
    alert_rule_test:
      - alertname: MillraceDatabaseDown
        eval_time: 15m
        exp_alerts:
          - exp_labels: { job: millrace, severity: critical }
            exp_annotations:
              summary: No Millrace API reaches the database
              description: Running steps go on and keep their results, but nothing new starts.
      - alertname: MillraceApiDown
        eval_time: 25m
        exp_alerts:
          - exp_labels: { job: millrace, severity: critical }
            exp_annotations:
              summary: No Millrace API can be scraped
              description: If none is running, no schedule fires. The other alerts cannot fire either.

  - name: workers are away for a minute, and then for good
    interval: 1m
    input_series:
      - { series: 'millrace_workers{job="millrace", instance="a", status="ready"}', values: 2 0 2 2 2 0x5 }
      - { series: 'millrace_workers{job="millrace", instance="b", status="ready"}', values: 2 0 2 2 2 0x5 }
      - { series: 'millrace_workers{job="millrace", instance="a", status="faulty"}', values: 1x10 }
    alert_rule_test:
      - { alertname: MillraceNoWorkers, eval_time: 1m, exp_alerts: [] }
      - alertname: MillraceNoWorkers
        eval_time: 8m
        exp_alerts:
          - exp_labels: { job: millrace, severity: critical }
            exp_annotations:
              summary: No Millrace worker takes steps
              description: Every worker is gone, draining or faulty. The page /workers says which.

  - name: a wait is not doubled by a second API
    interval: 1m
    input_series:
      - { series: 'millrace_queue_longest_wait_seconds{job="millrace", instance="a"}', values: 200x10 600x10 }
      - { series: 'millrace_queue_longest_wait_seconds{job="millrace", instance="b"}', values: 200x10 600x10 }
    alert_rule_test:
      - { alertname: MillraceQueueWaiting, eval_time: 10m, exp_alerts: [] }
      - alertname: MillraceQueueWaiting
        eval_time: 17m
        exp_alerts:
          - exp_labels: { job: millrace, severity: warning }
            exp_annotations:
              summary: A step has waited 10m 0s for a worker
              description: All slots are busy, or no worker has the labels that the step asks for.

  - name: a flow fails until it succeeds, and one that never ran is not failing
    interval: 1m
    input_series:
      - { series: 'millrace_flow_last_failure_timestamp_seconds{job="millrace", flow="etl"}', values: 50x20 }
      - { series: 'millrace_flow_last_success_timestamp_seconds{job="millrace", flow="etl"}', values: 0x10 660x9 }
      - { series: 'millrace_flow_last_failure_timestamp_seconds{job="millrace", flow="new"}', values: 0x20 }
      - { series: 'millrace_flow_last_success_timestamp_seconds{job="millrace", flow="new"}', values: 0x20 }
    alert_rule_test:
      - alertname: MillraceFlowFailing
        eval_time: 8m
        exp_alerts:
          - exp_labels: { job: millrace, flow: etl, severity: warning }
            exp_annotations:
              summary: The flow etl is failing
              description: A run has failed, and none has succeeded since.
      - { alertname: MillraceFlowFailing, eval_time: 12m, exp_alerts: [] }

  - name: a miss counts, also one that a new process counted before its first scrape, and a skip does not
    interval: 1m
    input_series:
      - { series: 'millrace_schedule_firings_total{job="millrace", instance="a", outcome="skipped"}', values: 0+1x130 }
      - { series: 'millrace_schedule_firings_total{job="millrace", instance="a", outcome="missed"}', values: 0x40 1x90 }
      - { series: 'millrace_schedule_firings_total{job="millrace", instance="b", outcome="missed"}', values: _x80 3x50 }
    alert_rule_test:
      - { alertname: MillraceScheduleMissed, eval_time: 10m, exp_alerts: [] }
      - alertname: MillraceScheduleMissed
        eval_time: 45m
        exp_alerts: &missed
          - exp_labels: { job: millrace, outcome: missed, severity: warning }
            exp_annotations:
              summary: A schedule did not start its run (missed)
              description: The API's log names the flow, the planned time and the reason.
      - { alertname: MillraceScheduleMissed, eval_time: 78m, exp_alerts: [] }
      - { alertname: MillraceScheduleMissed, eval_time: 85m, exp_alerts: *missed }
      - { alertname: MillraceScheduleMissed, eval_time: 120m, exp_alerts: [] }

  - name: a reclaim by any process counts for half an hour
    interval: 1m
    input_series:
      - { series: 'millrace_reclaimed_attempts_total{job="millrace", instance="a"}', values: 0x80 }
      - { series: 'millrace_reclaimed_attempts_total{job="millrace", instance="b"}', values: 0x40 2x40 }
    alert_rule_test:
      - { alertname: MillraceWorkersLost, eval_time: 10m, exp_alerts: [] }
      - alertname: MillraceWorkersLost
        eval_time: 45m
        exp_alerts:
          - exp_labels: { job: millrace, severity: warning }
            exp_annotations:
              summary: Workers were lost in mid-step
              description: Their steps were taken back. Look for a lack of memory, evictions or a network fault.
      - { alertname: MillraceWorkersLost, eval_time: 75m, exp_alerts: [] }
