apiVersion: v1
kind: Namespace
metadata:
  name: surrogate-flows
  labels:
    pod-security.kubernetes.io/enforce: restricted
