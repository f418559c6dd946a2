# One durable Valkey. For Sentinel, a Cluster or a managed server, leave this out and change the Secret's URL.
apiVersion: v1
kind: Service
metadata:
  name: bus
spec:
  selector: {app.kubernetes.io/name: cobatt, app.kubernetes.io/component: bus}
  ports: [{name: redis, port: 6379}]
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: bus
spec:
  serviceName: bus
  selector:
    matchLabels: {app.kubernetes.io/name: cobatt, app.kubernetes.io/component: bus}
  template:
    metadata:
      labels: {app.kubernetes.io/name: cobatt, app.kubernetes.io/component: bus}
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 999
        fsGroup: 999
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: valkey
          image: docker.io/valkey/valkey:9
          command: [valkey-server]
          args:
            - --dir
            - /data
            - --appendonly
            - "yes"
            - --appendfsync
            - always
            - --maxmemory-policy
            - noeviction
            - --requirepass
            - $(PASSWORD)
          env:
            - name: PASSWORD
              valueFrom:
                secretKeyRef: {name: cobatt, key: redis-password}
          ports: [{name: redis, containerPort: 6379}]
          readinessProbe:
            tcpSocket: {port: redis}
          resources:
            requests: {cpu: 250m, memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts: [{name: data, mountPath: /data}]
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 20Gi}
