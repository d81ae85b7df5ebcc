apiVersion: 1
providers:
  - name: Dendro
    type: file
    options:
      path: /etc/grafana/provisioning/dashboards
