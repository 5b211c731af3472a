# For the API alone, which any node answers. Media goes straight to the hosts.
apiVersion: v1
kind: Service
metadata:
  name: talkburst
spec:
  selector: {app.kubernetes.io/name: talkburst}
  ports:
    - {name: api, port: 8780, targetPort: api}
