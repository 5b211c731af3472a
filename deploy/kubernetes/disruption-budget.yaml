apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: talkburst
spec:
  maxUnavailable: 1
  # A pod that is not ready, because it drains or its store is down, may still carry calls.
  unhealthyPodEvictionPolicy: IfHealthyBudget
  selector:
    matchLabels: {app.kubernetes.io/name: talkburst}
