# Studies reach it with kind = "scheduler" and address = "tcp://dask-scheduler:8786".
apiVersion: v1
kind: Service
metadata:
  name: dask-scheduler
spec:
  selector: { app.kubernetes.io/name: dask-scheduler }
  ports:
    - { name: comm, port: 8786, targetPort: comm }
    - { name: dashboard, port: 8787, targetPort: dashboard }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: dask-scheduler
spec:
  replicas: 1
  strategy: { type: Recreate }
  selector:
    matchLabels: { app.kubernetes.io/name: dask-scheduler }
  template:
    metadata:
      labels: { app.kubernetes.io/name: dask-scheduler }
    spec:
      automountServiceAccountToken: false
      containers:
        - name: dask-scheduler
          image: surrogate-flows
          args: [dask, scheduler, --host, 0.0.0.0, --port, "8786", --dashboard-address, "0.0.0.0:8787"]
          ports:
            - { name: comm, containerPort: 8786 }
            - { name: dashboard, containerPort: 8787 }
          startupProbe:
            httpGet: { path: /health, port: dashboard }
            periodSeconds: 5
            failureThreshold: 60
          readinessProbe:
            httpGet: { path: /health, port: dashboard }
            timeoutSeconds: 10
          livenessProbe:
            httpGet: { path: /health, port: dashboard }
            timeoutSeconds: 10
            failureThreshold: 12
          resources:
            requests: { cpu: 250m, memory: 512Mi }
            limits: { cpu: "1", memory: 2Gi }
          volumeMounts:
            - { name: tmp, mountPath: /tmp }
      volumes:
        - { name: tmp, emptyDir: {} }
