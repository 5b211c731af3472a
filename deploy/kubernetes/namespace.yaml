apiVersion: v1
kind: Namespace
metadata:
  name: talkburst
  labels:
    # The other levels forbid hostNetwork.
    pod-security.kubernetes.io/enforce: privileged
