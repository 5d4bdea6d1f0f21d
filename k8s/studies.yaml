# Study files, stores and logs. Only the Prefect worker mounts it: Dask workers are sent the simulator's files.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: studies
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: { storage: 20Gi }
