# Stateless. Put an Ingress or Gateway with TLS in front of the Service.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: api
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: cobatt, app.kubernetes.io/component: api}
  template:
    metadata:
      labels: {app.kubernetes.io/name: cobatt, app.kubernetes.io/component: api}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: api
          image: localhost/cobatt
          args: [serve, api]
          env:
            - name: COBATT_REDIS_URL
              valueFrom:
                secretKeyRef: {name: cobatt, key: redis-url}
            - name: COBATT_OPERATOR_TOKEN
              valueFrom:
                secretKeyRef: {name: cobatt, key: operator-token}
            - {name: COBATT_HOST, value: 0.0.0.0}
          ports: [{name: http, containerPort: 8000}]
          # Not /readyz: people need the API most while the control loop is down.
          readinessProbe:
            httpGet: {path: /healthz, port: http}
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            initialDelaySeconds: 30
            timeoutSeconds: 5
          resources:
            requests: {cpu: 250m, memory: 256Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts: [{name: tmp, mountPath: /tmp}]
      volumes: [{name: tmp, emptyDir: {}}]
---
apiVersion: v1
kind: Service
metadata:
  name: api
spec:
  selector: {app.kubernetes.io/name: cobatt, app.kubernetes.io/component: api}
  ports: [{name: http, port: 80, targetPort: http}]
