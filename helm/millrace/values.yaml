# Build it with deploy/Dockerfile, and put it where your nodes can pull it.
image:
  repository: millrace
  # The chart's appVersion, if it is empty.
  tag: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

# Replaces RELEASE-millrace in the names of objects.
fullnameOverride: ""

# The login of the UI and the API.
auth:
  username: admin
  # If it is empty, one is generated at install and kept. Argo CD and `helm template` cannot see the kept one: set this
  # or existingSecret there.
  password: ""
  # A Secret with the keys `username` and `password`, instead of the two above.
  existingSecret: ""

database:
  # A Secret that holds postgres://USER:PASSWORD@HOST/DATABASE. With it, no Postgres is bundled.
  existingSecret: ""
  # The key in that Secret.
  key: url
  # Each pod's main pool. A pod opens up to five connections more.
  connections: 4

# The bundled Postgres: one pod, with no replica and no backups.
postgres:
  image: postgres:18
  # Generated and kept, like auth.password. Postgres reads it only when its volume is new.
  password: ""
  # The id of the image's user `postgres`.
  uid: 999
  maxConnections: 300
  storage: 8Gi
  # The cluster's default, if it is empty.
  storageClass: ""
  resources:
    requests: { cpu: 100m, memory: 256Mi }
  nodeSelector: {}
  tolerations: []

# Where flows come from. Set at most one of existingClaim, files, existingConfigMap and git.repo. With none, they are
# those in the image's /flows: the examples, unless you built your own on top.
flows:
  # A ReadWriteMany claim. Only with this one can flows be edited in the UI, and can steps write beside their scripts.
  existingClaim: ""
  # Paths and their contents, such as `nightly.yaml` or `etl/steps/load/step.sh`. The chart puts them in a ConfigMap.
  files: {}
  # A ConfigMap of your own, whose keys are file names.
  existingConfigMap: ""
  # For folders in that ConfigMap: a list of `key` and `path`.
  items: []
  # A git-sync container in every pod.
  git:
    repo: ""
    ref: HEAD
    # The flows' folder in the repository.
    path: ""
    period: 30s
    # How long a replaced checkout stays. Steps run in it, so this must outlast the longest run.
    keepCheckouts: 24h
    # A Secret of git-sync's variables, such as GITSYNC_USERNAME and GITSYNC_PASSWORD.
    envSecret: ""
    # A Secret with the keys `ssh` (a private key) and `known_hosts`.
    sshSecret: ""
    image: registry.k8s.io/git-sync/git-sync:v4.4.0
    resources:
      requests: { cpu: 10m, memory: 32Mi }

# Where runs' workspaces and artifacts are stored. Set at most one of existingClaim and s3.url. With neither, it is Postgres.
storage:
  # A ReadWriteMany claim, which the API and all workers mount on /storage.
  existingClaim: ""
  s3:
    # s3://BUCKET/PREFIX
    url: ""
    # For a service other than Amazon's, such as https://s3.example.com.
    endpoint: ""
    region: ""
    # A Secret with the keys AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY. For an IAM role, leave it empty, and name a
    # service account that has the role in api.serviceAccountName and workers.serviceAccountName.
    existingSecret: ""

# base.yaml: defaults for every YAML flow. Helm sorts the keys of a map; where their order matters, give a list.
baseConfig: {}
# How many runs of each named queue may be active, such as `reports: 2`.
queueLimits: {}
# Serves the UI and the API under a path, such as /millrace.
basePath: ""
# Variables for the API and all workers, such as `MILLRACE_TZ: Europe/Berlin`. docs/settings.md lists the settings.
env: {}

api:
  replicas: 2
  resources:
    requests: { cpu: 100m, memory: 192Mi }
  # How many pods a node's drain may evict at once.
  maxUnavailable: 1
  # Over the shared `env`. A value is text, or a map with `valueFrom`.
  env: {}
  envFrom: []
  volumes: []
  volumeMounts: []
  podAnnotations: {}
  podLabels: {}
  nodeSelector: {}
  tolerations: []
  # If it is empty, pods prefer nodes of their own.
  affinity: {}
  priorityClassName: ""
  # Its token is mounted only if it is named here.
  serviceAccountName: ""

# These hold for every pool that does not say otherwise.
workers:
  replicas: 2
  # Steps that one worker runs at once. They share its pod's resources.
  slots: 16
  # What a flow's worker_selector matches, such as `gpu: "true"`.
  labels: {}
  # How long running steps may take to finish when a pod is stopped. The rest start again on another worker.
  drainSeconds: 30
  # The volume on /data, for a worker's logs and its copies of workspaces, such as `ephemeral: {volumeClaimTemplate: …}`.
  # If it is empty, they share the node's disk in an emptyDir.
  dataVolume: {}
  # Overrides parts of the shared `image`, for one with your steps' tools.
  image: {}
  resources:
    requests: { cpu: 100m, memory: 256Mi }
  autoscaling:
    # none, cpu (a HorizontalPodAutoscaler) or queue (a KEDA ScaledObject, which needs monitoring.podMonitor).
    metric: none
    minReplicas: 1
    maxReplicas: 10
    # For cpu: the share of resources.requests.cpu to aim at.
    cpuPercent: 75
    # For queue: the Prometheus that KEDA asks.
    prometheusUrl: ""
    # For queue: how many slots the pool should have. If it is empty, its busy slots plus the cluster's queue depth.
    query: ""
  # From here on, as under `api`.
  maxUnavailable: 1
  env: {}
  envFrom: []
  volumes: []
  volumeMounts: []
  podAnnotations: {}
  podLabels: {}
  nodeSelector: {}
  tolerations: []
  affinity: {}
  priorityClassName: ""
  serviceAccountName: ""
  # One Deployment for each. A pool takes any of the keys above; `default: null` removes this one.
  pools:
    default: {}
    # gpu:
    #   replicas: 1
    #   slots: 2
    #   labels: { gpu: "true" }
    #   resources: { limits: { nvidia.com/gpu: 1 } }
# These two meet the restricted Pod Security Standard.
podSecurityContext:
  runAsNonRoot: true
  runAsUser: 1000
  runAsGroup: 1000
  fsGroup: 1000
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: { type: RuntimeDefault }
securityContext:
  allowPrivilegeEscalation: false
  # Steps can still write to /tmp, /data and /home/node.
  readOnlyRootFilesystem: true
  capabilities: { drop: [ALL] }

service:
  type: ClusterIP
  port: 3000
  annotations: {}

ingress:
  enabled: false
  className: ""
  host: ""
  # The Secret with the host's certificate.
  tlsSecret: ""
  annotations: {}

# Limits who can connect to the pods. Steps can still connect to anything.
networkPolicy:
  enabled: false
  # Peers that may reach the API, besides this release's pods and Prometheus. If it is empty, all may.
  apiFrom: []
  # Peers that may scrape. If it is empty, all may reach the workers' metrics.
  metricsFrom: []

# Objects for the Prometheus Operator.
monitoring:
  # Put on the PodMonitor and the PrometheusRule, for your Prometheus's selectors.
  labels: {}
  podMonitor:
    enabled: false
    interval: 15s
    # A Secret whose key `token` is a viewer's token. If it is empty, Prometheus logs in as the admin.
    tokenSecret: ""
  # The alerts in files/alerts.yml. They need the PodMonitor.
  prometheusRule:
    enabled: false

# `helm test` runs this flow, if there is one of that name.
testFlow: hello_world
