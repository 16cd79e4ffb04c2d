# A Ray cluster for raysamplers on Kubernetes, with the KubeRay operator installed.
#
#   kubectl create secret generic raysamplers-token --from-literal=auth_token="$(openssl rand -hex 32)"
#   kubectl apply -f kuberay.yaml
#
# Replace the image by your own, built from the Dockerfile beside this file. Nothing is exposed outside the
# Kubernetes cluster: submit jobs through `kubectl port-forward service/raysamplers-head-svc 8265`.
# Give them `--out /runs/NAME`: that volume outlasts the head, so `raysamplers resume` can go on from it.
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: raysamplers
spec:
  rayVersion: "2.61.0"
  enableInTreeAutoscaling: true
  autoscalerOptions:
    version: v2
    idleTimeoutSeconds: 300
    env: &environment  # the autoscaler runs beside the head, and needs the token too
      - name: RAY_AUTH_MODE
        value: token
      - name: RAY_AUTH_TOKEN
        valueFrom:
          secretKeyRef: {name: raysamplers-token, key: auth_token}
      - name: RAY_USAGE_STATS_ENABLED
        value: "0"
  headGroupSpec:
    serviceType: ClusterIP
    rayStartParams:
      num-cpus: "0"  # the head runs the driver only
      dashboard-host: "0.0.0.0"
    template:
      spec:
        restartPolicy: Never  # as version 2 of the autoscaler needs
        securityContext: {fsGroup: 100}  # the group of the image's user
        volumes:
          - name: runs
            persistentVolumeClaim: {claimName: raysamplers-runs}
        containers:
          - name: ray
            image: raysamplers:0.2.0
            env: *environment
            volumeMounts:
              - {name: runs, mountPath: /runs}
            resources:
              requests: {cpu: "2", memory: 8Gi}
              limits: {cpu: "2", memory: 8Gi}
  workerGroupSpecs:
    - groupName: workers
      replicas: 0
      minReplicas: 0
      maxReplicas: 8
      rayStartParams: {}
      template:
        spec:
          restartPolicy: Never
          containers:
            - name: ray
              image: raysamplers:0.2.0
              env: *environment
              resources:
                requests: {cpu: "8", memory: 16Gi}
                limits: {cpu: "8", memory: 16Gi}
---
# Only the cluster's own pods may reach each other. If the operator must reach the dashboard, as it does for a
# RayJob, add its namespace here.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: raysamplers
spec:
  podSelector:
    matchLabels: {ray.io/cluster: raysamplers}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {ray.io/cluster: raysamplers}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: raysamplers-runs
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 50Gi}
