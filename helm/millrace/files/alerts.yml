# For the Prometheus job named millrace; the chart puts in its own job's name.
# Every API reports the same gauges for the whole cluster, so these take their max. Counters are each process's own.
groups:
  - name: millrace
    rules:
      - alert: MillraceApiDown
        expr: absent(millrace_database_up{job="millrace"})
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: No Millrace API can be scraped
          description: If none is running, no schedule fires. The other alerts cannot fire either.

      - alert: MillraceDatabaseDown
        expr: max by (job) (millrace_database_up{job="millrace"}) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: No Millrace API reaches the database
          description: Running steps go on and keep their results, but nothing new starts.

      - alert: MillraceNoWorkers
        expr: max by (job) (millrace_workers{job="millrace", status="ready"}) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: No Millrace worker takes steps
          description: Every worker is gone, draining or faulty. The page /workers says which.

      - alert: MillraceQueueWaiting
        expr: max by (job) (millrace_queue_longest_wait_seconds{job="millrace"}) > 300
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: A step has waited {{ $value | humanizeDuration }} for a worker
          description: All slots are busy, or no worker has the labels that the step asks for.

      - alert: MillraceFlowFailing
        expr: >-
          max by (job, flow) (millrace_flow_last_failure_timestamp_seconds{job="millrace"})
          > max by (job, flow) (millrace_flow_last_success_timestamp_seconds{job="millrace"})
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The flow {{ $labels.flow }} is failing
          description: A run has failed, and none has succeeded since.

      # In these two, the part after `or` is for a process that counted before its first scrape, as one does after downtime.
      - alert: MillraceScheduleMissed
        expr: >-
          sum by (job, outcome) (
            increase(millrace_schedule_firings_total{job="millrace", outcome=~"missed|failed"}[30m]) > 0
            or (millrace_schedule_firings_total{job="millrace", outcome=~"missed|failed"}
              unless millrace_schedule_firings_total{job="millrace"} offset 30m)
          ) > 0
        labels: { severity: warning }
        annotations:
          summary: A schedule did not start its run ({{ $labels.outcome }})
          description: The API's log names the flow, the planned time and the reason.

      - alert: MillraceWorkersLost
        expr: >-
          sum by (job) (
            increase(millrace_reclaimed_attempts_total{job="millrace"}[30m]) > 0
            or (millrace_reclaimed_attempts_total{job="millrace"}
              unless millrace_reclaimed_attempts_total{job="millrace"} offset 30m)
          ) > 0
        labels: { severity: warning }
        annotations:
          summary: Workers were lost in mid-step
          description: Their steps were taken back. Look for a lack of memory, evictions or a network fault.
