apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: talkburst
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: talkburst}
  podMetricsEndpoints:
    - port: metrics
      interval: 15s
      relabelings:
        # The alerts and the dashboard look for this job.
        - {targetLabel: job, replacement: talkburst}
