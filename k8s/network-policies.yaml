# A Dask scheduler or worker runs any code that it is sent, and so does the Prefect worker for its server.
# Every pod of the namespace is closed, and then opened to those that need it. The network plugin must enforce this.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: closed
spec:
  podSelector: {}
  policyTypes: [Ingress]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: dask-scheduler
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: dask-scheduler }
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: { app.kubernetes.io/name: prefect-worker }
        - podSelector:
            matchLabels: { app.kubernetes.io/name: dask-worker }
      ports:
        - { port: 8786 }
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: dask-worker
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: dask-worker }
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: { app.kubernetes.io/name: dask-scheduler }
      ports:
        - { port: 8789 }
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: prefect-server
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: prefect-server }
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: { app.kubernetes.io/name: prefect-worker }
      ports:
        - { port: 4200 }
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: postgres
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: postgres }
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: { app.kubernetes.io/name: prefect-server }
      ports:
        - { port: 5432 }
---
# The pods of kind = "kubernetes": open to each other, to the drivers, and to the operator in its own namespace.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: study-clusters
spec:
  podSelector:
    matchExpressions:
      - { key: dask.org/cluster-name, operator: Exists }
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchExpressions:
              - { key: dask.org/cluster-name, operator: Exists }
        - podSelector:
            matchLabels: { app.kubernetes.io/name: prefect-worker }
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: dask-operator }
