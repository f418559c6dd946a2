# kubectl apply -k deploy/kubernetes, once the Secret `cobatt` exists: see docs/deployment.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: cobatt
resources: [bus.yaml, api.yaml, forecaster.yaml, optimizer.yaml, virtualizer.yaml]
images:
  # Build deploy/Dockerfile, push it to a registry of your own, and name it here.
  - name: localhost/cobatt
    newName: registry.example.com/cobatt
    newTag: 0.1.0
