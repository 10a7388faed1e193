apiVersion: 1

providers:
  - name: tauwatch
    type: file
    options:
      path: /etc/grafana/provisioning/dashboards
