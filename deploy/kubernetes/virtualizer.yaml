# Replicas share the sites out by lease, and take over those of one that stops.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: virtualizer
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: cobatt, app.kubernetes.io/component: virtualizer}
  template:
    metadata:
      labels: {app.kubernetes.io/name: cobatt, app.kubernetes.io/component: virtualizer}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: virtualizer
          image: localhost/cobatt
          args: [serve, virtualizer]
          env:
            - name: COBATT_REDIS_URL
              valueFrom:
                secretKeyRef: {name: cobatt, key: redis-url}
          readinessProbe:
            exec:
              command: [python, /opt/cobatt/healthy.py, virtualizer]
            timeoutSeconds: 10
          resources:
            requests: {cpu: 250m, memory: 256Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts: [{name: tmp, mountPath: /tmp}]
      volumes: [{name: tmp, emptyDir: {}}]
