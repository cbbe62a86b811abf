# promtool test rules deploy/prometheus/alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: down when no instance of a job is ready, but not for a restart or for one of two
    interval: 1m
    input_series:
      - { series: 'twinstep_ready{job="gone", instance="a"}', values: 1x5 stale }
      - { series: 'twinstep_ready{job="waiting", instance="a"}', values: 0x30 }
      - { series: 'twinstep_ready{job="restarted", instance="a"}', values: 1x8 stale 0 1x20 }
      - { series: 'twinstep_ready{job="pair", instance="a"}', values: 1x30 }
      - { series: 'twinstep_ready{job="pair", instance="b"}', values: 1x2 0x30 }
    promql_expr_test:
      - expr: count by (alertname, job) (ALERTS{alertstate="firing"})
        eval_time: 10m
        exp_samples:
          - { labels: '{alertname="TwinstepDown", job="gone"}', value: 1 }
          - { labels: '{alertname="TwinstepDown", job="waiting"}', value: 1 }
          - { labels: '{alertname="TwinstepNotReady", job="waiting"}', value: 1 }
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing", job="pair"})
        eval_time: 14m
        exp_samples:
          - { labels: '{alertname="TwinstepNotReady", instance="b"}', value: 1 }

  - name: down when the daemon was never seen
    interval: 1m
    input_series:
      - { series: 'up{job="twinstep"}', values: 0x10 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 4m
        exp_samples:
          - { labels: '{alertname="TwinstepDown"}', value: 1 }

  - name: a stale decision, also beyond the cap and through a move to another instance
    interval: 1m
    input_series:
      - { series: 'twinstep_decision_stale{job="j", instance="a", twin="moved"}', values: 1x3 stale }
      - { series: 'twinstep_decision_stale{job="j", instance="b", twin="moved"}', values: _x4 1x10 }
      - { series: 'twinstep_decision_stale{job="j", instance="a", twin="caught up"}', values: 1x3 0x10 }
      - { series: 'twinstep_decision_stale{job="j", instance="a"}', values: 40x10 }
    alert_rule_test:
      - { alertname: TwinstepDecisionStale, eval_time: 4m }
      - alertname: TwinstepDecisionStale
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, job: j, twin: moved }
            exp_annotations:
              summary: The next decision of moved is overdue.
              runbook: &stale With no lag and no failure, its records have stopped, so check the producer. If such pauses are normal, set metrics.stale_after.
          - exp_labels: { severity: warning, job: j }
            exp_annotations:
              summary: The next decision of a twin beyond the cap is overdue.
              runbook: *stale

  - name: lag that grows, but not lag that is level, comes in bursts or drains
    interval: 1m
    input_series:
      - { series: 'twinstep_lag_records{job="growing", partition="0"}', values: 0+50x60 }
      - { series: 'twinstep_lag_records{job="growing", partition="1"}', values: 0x60 }
      - { series: 'twinstep_lag_records{job="level", partition="0"}', values: 5000x60 }
      - { series: 'twinstep_lag_records{job="bursts", partition="0"}', values: 0+900x7 0+900x7 0+900x7 0+900x7 0+900x7 0+900x7 0+900x7 }
      - { series: 'twinstep_lag_records{job="draining", partition="0"}', values: 0x15 90000-1000x45 }
    promql_expr_test:
      - expr: count by (job) (max_over_time(ALERTS{alertname="TwinstepLagGrowing", alertstate="firing"}[1h]))
        eval_time: 55m
        exp_samples:
          - { labels: '{job="growing"}', value: 1 }

  - name: many rejects, but not a small share or a handful
    interval: 1m
    input_series:
      - { series: 'twinstep_records_accepted_total{job="tenth"}', values: 0+90x30 }
      - { series: 'twinstep_records_rejected_total{job="tenth", reason="unparsable"}', values: 0+4x30 }
      - { series: 'twinstep_records_rejected_total{job="tenth", reason="bad_time"}', values: 0+6x30 }
      - { series: 'twinstep_records_accepted_total{job="all"}', values: 0x30 }
      - { series: 'twinstep_records_rejected_total{job="all", reason="no_data"}', values: 0+5x30 }
      - { series: 'twinstep_records_accepted_total{job="share"}', values: 0+1000x30 }
      - { series: 'twinstep_records_rejected_total{job="share", reason="limit"}', values: 0+40x30 }
      - { series: 'twinstep_records_accepted_total{job="handful"}', values: 0x30 }
      - { series: 'twinstep_records_rejected_total{job="handful", reason="limit"}', values: 0x10 3x20 }
    promql_expr_test:
      - expr: count by (job) (ALERTS{alertname="TwinstepManyRejects", alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - { labels: '{job="tenth"}', value: 1 }
          - { labels: '{job="all"}', value: 1 }

  - name: a simulator that stays failed, and workers that keep dying
    interval: 1m
    input_series:
      - { series: 'twinstep_twin_failing{job="j", twin="broken"}', values: 0x2 1x10 }
      - { series: 'twinstep_twin_failing{job="j", twin="recovered"}', values: 0x4 1 1 0x10 }
      - { series: 'twinstep_worker_failures_total{job="often"}', values: 0+1x10 }
      - { series: 'twinstep_worker_failures_total{job="once"}', values: 0x2 1x10 }
    promql_expr_test:
      - expr: count by (alertname, job, twin) (ALERTS{alertstate="firing", alertname=~".*Failing"})
        eval_time: 6m
        exp_samples:
          - { labels: '{alertname="TwinstepSimulatorFailing", job="j", twin="broken"}', value: 1 }
          - { labels: '{alertname="TwinstepWorkersFailing", job="often"}', value: 1 }

  - name: a twin that is too large, until a restart with a higher limit
    interval: 1m
    input_series:
      - { series: 'twinstep_twin_too_large{job="j", twin="halted"}', values: 0x2 1x10 }
      - { series: 'twinstep_twin_too_large{job="j", twin="mended"}', values: 1x3 stale 0x10 }
    promql_expr_test:
      - expr: count by (twin) (ALERTS{alertname="TwinstepTwinTooLarge", alertstate="firing"})
        eval_time: 6m
        exp_samples:
          - { labels: '{twin="halted"}', value: 1 }

  - name: drift for an hour, and a misfit that lasts
    interval: 1m
    input_series:
      - { series: 'twinstep_drift_age_seconds{job="j", twin="recent", input="demand"}', values: 0+60x30 }
      - { series: 'twinstep_drift_age_seconds{job="j", twin="old", input="demand"}', values: 3000+60x30 }
      - { series: 'twinstep_warning{job="j", twin="lasting", code="misfit", input="gap"}', values: 1x30 }
      - { series: 'twinstep_warning{job="j", twin="passing", code="misfit", input="gap"}', values: 1x5 0x30 }
      - { series: 'twinstep_warning{job="j", twin="other", code="budget"}', values: 1x30 }
    promql_expr_test:
      - expr: count by (alertname, twin, input) (ALERTS{alertstate="firing", job="j"})
        eval_time: 20m
        exp_samples:
          - { labels: '{alertname="TwinstepDrift", twin="recent", input="demand"}', value: 1 }
          - { labels: '{alertname="TwinstepMisfit", twin="lasting", input="gap"}', value: 1 }

  - name: search error that dominates on average, but not once the data's part is unknown
    interval: 1m
    input_series:
      - { series: 'twinstep_regret_data{job="j", twin="starved"}', values: 2x30 }
      - { series: 'twinstep_regret_search{job="j", twin="starved"}', values: 5x9 1 5x20 }
      - { series: 'twinstep_regret_data{job="j", twin="fine"}', values: 2x30 }
      - { series: 'twinstep_regret_search{job="j", twin="fine"}', values: 0.2x18 3x11 }
      - { series: 'twinstep_regret_data{job="j", twin="unknown"}', values: 2x17 stale }
      - { series: 'twinstep_regret_search{job="j", twin="unknown"}', values: 5x30 }
    promql_expr_test:
      - expr: count by (twin) (ALERTS{alertname="TwinstepSearchErrorDominates", alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - { labels: '{twin="starved"}', value: 1 }
