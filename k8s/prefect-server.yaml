apiVersion: v1
kind: Service
metadata:
  name: prefect-server
spec:
  selector: { app.kubernetes.io/name: prefect-server }
  ports:
    - { name: http, port: 4200, targetPort: http }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: prefect-server
spec:
  replicas: 1
  strategy: { type: Recreate }
  selector:
    matchLabels: { app.kubernetes.io/name: prefect-server }
  template:
    metadata:
      labels: { app.kubernetes.io/name: prefect-server }
    spec:
      automountServiceAccountToken: false
      containers:
        - name: prefect-server
          image: surrogate-flows
          args: [prefect, server, start, --host, 0.0.0.0, --port, "4200"]
          env:
            - { name: PREFECT_SERVER_DATABASE_DRIVER, value: postgresql+asyncpg }
            - { name: PREFECT_SERVER_DATABASE_HOST, value: postgres }
            - { name: PREFECT_SERVER_DATABASE_PORT, value: "5432" }
            - { name: PREFECT_SERVER_DATABASE_NAME, value: prefect }
            - { name: PREFECT_SERVER_DATABASE_USER, value: prefect }
            - name: PREFECT_SERVER_DATABASE_PASSWORD
              valueFrom:
                secretKeyRef: { name: postgres, key: password }
            - name: PREFECT_SERVER_API_AUTH_STRING
              valueFrom:
                secretKeyRef: { name: prefect, key: auth }
            - { name: PREFECT_SERVER_UI_API_URL, value: /api }
          ports:
            - { name: http, containerPort: 4200 }
          startupProbe:
            httpGet: { path: /api/health, port: http }
            periodSeconds: 5
            failureThreshold: 120
          readinessProbe:
            httpGet: { path: /api/ready, port: http }
            timeoutSeconds: 10
          livenessProbe:
            httpGet: { path: /api/health, port: http }
            timeoutSeconds: 10
            failureThreshold: 6
          resources:
            requests: { cpu: 500m, memory: 1Gi }
            limits: { cpu: "2", memory: 2Gi }
          volumeMounts:
            - { name: tmp, mountPath: /tmp }
      volumes:
        - { name: tmp, emptyDir: {} }
