# Create the namespace and the Secrets first: see docs/containers.md. No Secret has a default value.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: surrogate-flows
labels:
  - pairs:
      app.kubernetes.io/part-of: surrogate-flows
    includeTemplates: true
resources:
  - namespace.yaml
  - postgres.yaml
  - prefect-server.yaml
  - prefect-worker.yaml
  - prefect-worker-rbac.yaml
  - dask-scheduler.yaml
  - dask-worker.yaml
  - studies.yaml
  - network-policies.yaml
patches:
  - path: restricted.yaml
    target:
      kind: Deployment
images:
  # Built from deploy/Dockerfile. Add newName with the registry that you pushed it to.
  - name: surrogate-flows
    newTag: 0.1.0
