# Lets Prometheus find each pod, also one that is not ready.
apiVersion: v1
kind: Service
metadata:
  name: twinstep
  labels: { app.kubernetes.io/name: twinstep }
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/name: twinstep }
  ports:
    - { name: metrics, port: 9464, targetPort: metrics }
