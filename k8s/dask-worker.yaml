# Simulators run here. Keep --nthreads equal to the CPU limit, and size the memory for the simulator.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: dask-worker
spec:
  replicas: 2
  selector:
    matchLabels: { app.kubernetes.io/name: dask-worker }
  template:
    metadata:
      labels: { app.kubernetes.io/name: dask-worker }
    spec:
      automountServiceAccountToken: false
      containers:
        - name: dask-worker
          image: surrogate-flows
          args:
            - dask
            - worker
            - tcp://dask-scheduler:8786
            - --nthreads=2
            - --memory-limit=0
            - --no-nanny
            - --worker-port=8789
            - --dashboard-address=0.0.0.0:8788
          ports:
            - { name: comm, containerPort: 8789 }
            - { name: dashboard, containerPort: 8788 }
          startupProbe:
            httpGet: { path: /health, port: dashboard }
            periodSeconds: 5
            failureThreshold: 60
          readinessProbe:
            httpGet: { path: /health, port: dashboard }
            timeoutSeconds: 10
          # Patient, since a restart costs the evaluations that are running.
          livenessProbe:
            httpGet: { path: /health, port: dashboard }
            periodSeconds: 30
            timeoutSeconds: 20
            failureThreshold: 10
          resources:
            requests: { cpu: "2", memory: 4Gi }
            limits: { cpu: "2", memory: 4Gi }
          volumeMounts:
            - { name: tmp, mountPath: /tmp }
      volumes:
        - { name: tmp, emptyDir: {} }
