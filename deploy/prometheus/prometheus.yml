global:
  scrape_interval: 5s # short, for the demo's quick periods
  evaluation_interval: 5s

rule_files:
  - alerts.yml

scrape_configs:
  # One job for each consumer group: the alerts and the dashboards sum over a job's instances.
  - job_name: twinstep
    static_configs:
      - targets: ["twinstep:9464"]
