apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: twinstep
  labels: { app.kubernetes.io/name: twinstep }
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: twinstep }
