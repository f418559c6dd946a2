# Stateless workers: add replicas when plans fall behind.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: optimizer
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: cobatt, app.kubernetes.io/component: optimizer}
  template:
    metadata:
      labels: {app.kubernetes.io/name: cobatt, app.kubernetes.io/component: optimizer}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: optimizer
          image: localhost/cobatt
          args: [serve, optimizer]
          env:
            - name: COBATT_REDIS_URL
              valueFrom:
                secretKeyRef: {name: cobatt, key: redis-url}
          readinessProbe:
            exec:
              command: [python, /opt/cobatt/healthy.py, optimizer]
            timeoutSeconds: 10
          resources:
            requests: {cpu: 250m, memory: 256Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts: [{name: tmp, mountPath: /tmp}]
      volumes: [{name: tmp, emptyDir: {}}]
