# Each study's driver is a process in this pod, so its resources are for the model fits of all studies that run at once.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: prefect-worker
spec:
  replicas: 1
  strategy: { type: Recreate }
  selector:
    matchLabels: { app.kubernetes.io/name: prefect-worker }
  template:
    metadata:
      labels: { app.kubernetes.io/name: prefect-worker }
    spec:
      serviceAccountName: prefect-worker
      terminationGracePeriodSeconds: 60
      containers:
        - name: prefect-worker
          image: surrogate-flows
          command: [tini, --, python, /opt/surrogate/drain.py]
          args: [prefect, worker, start, --pool, studies, --type, process, --with-healthcheck]
          env:
            - { name: PREFECT_API_URL, value: "http://prefect-server:4200/api" }
            - name: PREFECT_API_AUTH_STRING
              valueFrom:
                secretKeyRef: { name: prefect, key: auth }
            - { name: PREFECT_UI_URL, value: "http://127.0.0.1:4200" }
            - { name: PREFECT_WORKER_WEBSERVER_PORT, value: "8080" }
          envFrom:
            # For a store on S3: AWS_ACCESS_KEY_ID and the like.
            - secretRef: { name: object-storage, optional: true }
          ports:
            - { name: health, containerPort: 8080 }
          # /health answers before the worker has reached the server and created the pool that `surrogate deploy` needs.
          startupProbe:
            exec:
              command: [python, /opt/surrogate/healthy.py, "http://prefect-server:4200/api/work_pools/studies"]
            periodSeconds: 5
            timeoutSeconds: 10
            failureThreshold: 120
          readinessProbe:
            httpGet: { path: /health, port: health }
            timeoutSeconds: 10
          # /health fails while the server is away, and a restart for that would end the running studies.
          livenessProbe:
            tcpSocket: { port: health }
            periodSeconds: 30
            timeoutSeconds: 10
            failureThreshold: 10
          resources:
            requests: { cpu: "1", memory: 2Gi }
            limits: { cpu: "4", memory: 4Gi }
          volumeMounts:
            - { name: studies, mountPath: /studies }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - name: studies
          persistentVolumeClaim: { claimName: studies }
        - { name: tmp, emptyDir: {} }
