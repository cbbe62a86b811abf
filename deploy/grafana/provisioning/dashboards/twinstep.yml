apiVersion: 1
providers:
  - name: twinstep
    type: file
    options:
      path: /etc/grafana/dashboards
