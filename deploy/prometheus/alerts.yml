# An alert on a twin's series also covers the twins beyond metrics.twins: it then has no twin label.
# They are taken over all of a job's instances, so that an alert goes on when its twin moves to another.
groups:
  - name: twinstep
    rules:
      - alert: TwinstepDown
        expr: |
          (group by (job) (last_over_time(twinstep_ready[1d])) unless on (job) twinstep_ready == 1)
          or on () absent(twinstep_ready)
        for: 3m
        labels: { severity: critical }
        annotations:
          summary: No instance is ready, so nothing is being decided.
          runbook: Start the daemon, or ask /readyz what it waits for. No record is lost while Kafka retains it.

      - alert: TwinstepNotReady
        expr: twinstep_ready == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is running but not doing its share."
          runbook: Ask its /readyz why, and read its log. Stopping it hands its twins to the others.

      - alert: TwinstepDecisionStale
        expr: sum by (job, twin) (twinstep_decision_stale) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: 'The next decision of {{ or $labels.twin "a twin beyond the cap" }} is overdue.'
          runbook: With no lag and no failure, its records have stopped, so check the producer. If such pauses are normal, set metrics.stale_after.

      # The low-water mark ignores bursts that drain. The slope leaves out a backlog that is being worked off.
      - alert: TwinstepLagGrowing
        expr: |
          min_over_time(sum by (job) (twinstep_lag_records)[10m:30s])
            - min_over_time(sum by (job) (twinstep_lag_records)[10m:30s] offset 10m) > 100
          and deriv(sum by (job) (twinstep_lag_records)[10m:30s]) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Records arrive faster than they are decided on.
          runbook: Add workers or instances, lengthen the period, or set kafka.merge_backlog.

      - alert: TwinstepManyRejects
        expr: |
          sum by (job) (increase(twinstep_records_rejected_total[15m]))
            / (sum by (job) (increase(twinstep_records_rejected_total[15m]))
              + sum by (job) (increase(twinstep_records_accepted_total[15m]))) > 0.05
          and sum by (job) (increase(twinstep_records_rejected_total[15m])) >= 10
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value | humanizePercentage }} of the records are rejected."
          runbook: Read the reasons in the rejects topic, fix the producer or the config, and send those records again.

      - alert: TwinstepSimulatorFailing
        expr: sum by (job, twin) (twinstep_twin_failing) > 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: 'The simulator fails for {{ or $labels.twin "a twin beyond the cap" }}, which keeps its last decision.'
          runbook: Find simulator_failed in the log, with the traceback, x and the parameters. Fix the simulator and restart; the data are kept.

      - alert: TwinstepTwinTooLarge
        expr: sum by (job, twin) (twinstep_twin_too_large) > 0
        labels: { severity: critical }
        annotations:
          summary: 'The state of {{ or $labels.twin "a twin beyond the cap" }} cannot be saved, so it keeps its last decision.'
          runbook: The log's twin_too_large names the limit. Raise it and restart; the twin then catches up. The lag grows until then.

      - alert: TwinstepWorkersFailing
        expr: sum by (job) (increase(twinstep_worker_failures_total[30m])) >= 3
        labels: { severity: warning }
        annotations:
          summary: Workers keep crashing or hanging.
          runbook: Check the memory limit and the simulator's native code. If one replication is really that slow, raise workers.timeout.

      # The warning lasts one period, which may be shorter than a scrape interval, so this goes by its age.
      - alert: TwinstepDrift
        expr: min by (job, twin, input) (twinstep_drift_age_seconds) < 3600
        labels: { severity: info }
        annotations:
          summary: 'Input {{ $labels.input }} of {{ or $labels.twin "a twin beyond the cap" }} has changed.'
          runbook: If the change is real, set drift.mode to detect or forget, or the decision rests on old data. If it is not, check the source.

      - alert: TwinstepMisfit
        expr: sum by (job, twin, input) (twinstep_warning{code="misfit"}) > 0
        for: 15m
        labels: { severity: info }
        annotations:
          summary: 'The model of input {{ $labels.input }} does not fit the data of {{ or $labels.twin "a twin beyond the cap" }}.'
          runbook: Change the input's family to the one that the decision's warning names.

      - alert: TwinstepSearchErrorDominates
        expr: |
          sum by (job, twin) (avg_over_time((twinstep_regret_search - twinstep_regret_data)[15m:30s])) > 0
          and on (job, twin) twinstep_regret_data
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: 'More simulation would help {{ or $labels.twin "the twins beyond the cap" }} more than more data.'
          runbook: Raise policy.max_replications, and add workers to pay for it. With no budget warning, lower policy.tolerance, or use the auto policy.
