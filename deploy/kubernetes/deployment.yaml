apiVersion: apps/v1
kind: Deployment
metadata:
  name: talkburst
spec:
  # One for each labelled host, so that a new pod lands on the address that its sessions use.
  replicas: 2
  strategy:
    rollingUpdate: {maxSurge: 0, maxUnavailable: 1}
  minReadySeconds: 10
  selector:
    matchLabels: {app.kubernetes.io/name: talkburst}
  template:
    metadata:
      labels: {app.kubernetes.io/name: talkburst}
    spec:
      # A Service cannot list a range of ports, and its conntrack entries send UDP to a pod that is gone.
      hostNetwork: true
      dnsPolicy: ClusterFirstWithHostNet
      nodeSelector: {talkburst/media: "true"}
      automountServiceAccountToken: false
      # The variables for a Service named talkburst would start with TALKBURST_, as settings do.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: Localhost, localhostProfile: talkburst.json}
      containers:
        - name: talkburst
          image: talkburst
          args: [serve, --config, /etc/talkburst/talkburst.toml]
          env:
            - name: TALKBURST_NODE
              valueFrom:
                fieldRef: {fieldPath: spec.nodeName}
            - name: TALKBURST_MEDIA_IP
              valueFrom:
                fieldRef: {fieldPath: status.hostIP}
            - name: TALKBURST_WORKERS
              valueFrom:
                resourceFieldRef: {resource: requests.cpu}
            # For IPv6, put the address in brackets.
            - {name: TALKBURST_ADMIN, value: "$(TALKBURST_MEDIA_IP):8780"}
            - {name: TALKBURST_METRICS, value: "$(TALKBURST_MEDIA_IP):8781"}
          # These are host ports, so the scheduler puts no two pods on one host.
          ports:
            - {name: api, containerPort: 8780, hostPort: 8780}
            - {name: metrics, containerPort: 8781, hostPort: 8781}
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 1
            failureThreshold: 120
          # Not /readyz: a restart would end calls that go on while the store is down.
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 4
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 2
          # No CPU limit: a throttled worker is a gap in every call that it has.
          resources:
            requests: {cpu: "2", memory: 1Gi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: config, mountPath: /etc/talkburst, readOnly: true}
            - {name: secrets, mountPath: /run/secrets/talkburst, readOnly: true}
      volumes:
        - name: config
          configMap: {name: talkburst}
        - name: secrets
          secret: {secretName: talkburst, defaultMode: 288} # 0440
