apiVersion: v1
kind: Service
metadata:
  name: skyweir-metrics
  labels:
    app.kubernetes.io/name: skyweir
spec:
  clusterIP: None
  # A role that cannot reach Redis is not ready, and that is when its metrics are most wanted.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: skyweir
  ports:
    - { name: http, port: 3000, targetPort: http }
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: skyweir
spec:
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels:
      app.kubernetes.io/name: skyweir
  endpoints:
    - { port: http, path: /metrics, interval: 15s }
