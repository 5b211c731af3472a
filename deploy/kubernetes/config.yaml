apiVersion: v1
kind: ConfigMap
metadata:
  name: talkburst
data:
  talkburst.toml: |
    media-ports = "20000-20999"
    admin-token-file = "/run/secrets/talkburst/token"
    # Your Redis or Valkey.
    store = "redis://redis.talkburst.svc:6379/0"
    store-password-file = "/run/secrets/talkburst/store-password"
    # Not auto, so that a seccomp profile without io_uring is an error rather than a slower server.
    io = "uring"
    # Turn this on where the kubelet's static CPU policy gives the pod cores of its own.
    pin-workers = false
