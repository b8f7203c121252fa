apiVersion: apps/v1
kind: Deployment
metadata:
  name: skyweir-hydrator
  labels: &labels
    app.kubernetes.io/name: skyweir
    app.kubernetes.io/component: hydrator
spec:
  # More of them share the same rate limits.
  replicas: 1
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
        - name: hydrator
          image: skyweir
          args: [hydrator]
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
            requests: { cpu: 250m, memory: 512Mi }
            limits: { memory: 1536Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: tmp, mountPath: /tmp }
      volumes:
        - name: tmp
          emptyDir: { sizeLimit: 20Gi }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: skyweir-hydrator
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: skyweir
      app.kubernetes.io/component: hydrator
