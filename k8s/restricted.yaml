# Applied to each Deployment: no root, no privileges, and nothing writable but /tmp and its volumes.
- op: add
  path: /spec/template/spec/securityContext
  value:
    runAsNonRoot: true
    runAsUser: 1000
    runAsGroup: 1000
    fsGroup: 1000
    fsGroupChangePolicy: OnRootMismatch
    seccompProfile: { type: RuntimeDefault }
- op: add
  path: /spec/template/spec/containers/0/securityContext
  value:
    allowPrivilegeEscalation: false
    readOnlyRootFilesystem: true
    capabilities: { drop: [ALL] }
# Kubernetes would set variables such as DASK_SCHEDULER_PORT and PREFECT_SERVER_PORT, which read like settings.
- op: add
  path: /spec/template/spec/enableServiceLinks
  value: false
