apiVersion: 1
providers:
  - { name: skyweir, type: file, options: { path: /etc/grafana/dashboards } }
