# All state is in Kafka, so the pods need no volume and no fixed identity.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: twinstep
  labels: { app.kubernetes.io/name: twinstep }
spec:
  replicas: 2 # no more than kafka.shards of them get twins
  selector:
    matchLabels: { app.kubernetes.io/name: twinstep }
  strategy:
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
  template:
    metadata:
      labels: { app.kubernetes.io/name: twinstep }
    spec:
      # SIGTERM waits kafka.stop_timeout for running periods, then commits. Keep this 10 s above that.
      terminationGracePeriodSeconds: 30
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: twinstep
          image: my-twin:1 # yours, with the simulator and its config in /app
          args: [serve, /app/twin.toml]
          env:
            - { name: TWINSTEP_KAFKA__BROKERS, value: "kafka:9092" }
            - { name: TWINSTEP_METRICS__LISTEN, value: "0.0.0.0:9464" }
            - name: KAFKA_PASSWORD
              valueFrom:
                secretKeyRef: { name: twinstep, key: kafka-password, optional: true }
          ports:
            - { name: metrics, containerPort: 9464 }
          startupProbe: # loading a simulator may take a while
            httpGet: { path: /healthz, port: metrics }
            periodSeconds: 5
            failureThreshold: 60
          livenessProbe: # stays up through an outage of Kafka, which a restart would not cure
            httpGet: { path: /healthz, port: metrics }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: metrics }
            periodSeconds: 5
            timeoutSeconds: 5
          resources: # the CPU limit sets the number of workers
            requests: { cpu: "1", memory: 1Gi }
            limits: { cpu: "2", memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: tmp, mountPath: /tmp }
      volumes:
        - name: tmp
          emptyDir: { sizeLimit: 256Mi }
