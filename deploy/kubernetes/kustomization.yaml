apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: talkburst
resources:
  - namespace.yaml
  - config.yaml
  - deployment.yaml
  - service.yaml
  - disruption-budget.yaml
  - pod-monitor.yaml
images:
  - name: talkburst
    # Where you pushed the image.
    newName: talkburst
    newTag: 0.1.0
