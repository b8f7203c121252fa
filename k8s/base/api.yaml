apiVersion: apps/v1
kind: Deployment
metadata:
  name: skyweir-api
  labels: &labels
    app.kubernetes.io/name: skyweir
    app.kubernetes.io/component: api
spec:
  # Two, so that one answers while the other is replaced.
  replicas: 2
  selector:
    matchLabels: *labels
  template:
    metadata:
      labels: *labels
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: *labels
      containers:
        - name: api
          image: skyweir
          args: [api]
          # Until the Service has stopped sending it requests.
          lifecycle:
            preStop:
              exec: { command: [sleep, "5"] }
          envFrom:
            - configMapRef: { name: skyweir }
            - secretRef: { name: skyweir }
          ports:
            - { name: http, containerPort: 3000 }
          # It listens only once Postgres has answered and been migrated.
          startupProbe:
            httpGet: { path: /health, port: http }
            periodSeconds: 2
            failureThreshold: 300
          livenessProbe:
            httpGet: { path: /health, port: http }
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /ready, port: http }
            timeoutSeconds: 5
          resources:
            requests: { cpu: 500m, memory: 512Mi }
            limits: { memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: tmp, mountPath: /tmp }
      volumes:
        - name: tmp
          emptyDir: { sizeLimit: 1Gi }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: skyweir-api
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: skyweir
      app.kubernetes.io/component: api
---
apiVersion: v1
kind: Service
metadata:
  name: skyweir
spec:
  selector:
    app.kubernetes.io/name: skyweir
    app.kubernetes.io/component: api
  ports:
    - { name: http, port: 80, targetPort: http }
