image: { repository: example.com/millrace, tag: 20261221 }
imagePullSecrets: [{ name: pull }]
auth: { existingSecret: login }
database: { existingSecret: database, key: uri }
flows: { existingClaim: flows }
basePath: /jobs
baseConfig: { histRetentionDays: 7 }
queueLimits: { reports: 2, bulk: 1000000 }
env:
  MILLRACE_TZ: Europe/Berlin
  MILLRACE_STORED_LOG_BYTES: 10000000
api:
  replicas: 3
  podLabels: { team: data }
  podAnnotations: { example.com/owner: data }
workers:
  slots: 8
  env:
    AWS_SECRET_ACCESS_KEY:
      valueFrom:
        secretKeyRef: { name: aws, key: secret }
  pools:
    default: null
    general:
      autoscaling: { metric: queue, minReplicas: 0, prometheusUrl: "http://prometheus.monitoring:9090" }
    crunch:
      autoscaling: { metric: cpu }
      maxUnavailable: 25%
    gpu:
      replicas: 0
      slots: 2
      drainSeconds: 3600
      labels: { gpu: true, region: eu }
      image: { repository: example.com/millrace-cuda }
      env: { MILLRACE_TZ: UTC }
      envFrom: [{ secretRef: { name: models } }]
      resources: { limits: { nvidia.com/gpu: 1 } }
      nodeSelector: { accelerator: gpu }
      tolerations: [{ key: gpu, operator: Exists }]
      serviceAccountName: trainer
      priorityClassName: batch
      volumes: [{ name: cache, emptyDir: {} }]
      volumeMounts: [{ name: cache, mountPath: /cache }]
ingress: { enabled: true, className: nginx, host: flows.example.com, tlsSecret: certificate }
networkPolicy:
  enabled: true
  apiFrom: [{ namespaceSelector: { matchLabels: { kubernetes.io/metadata.name: ingress } } }]
  metricsFrom: [{ namespaceSelector: { matchLabels: { kubernetes.io/metadata.name: monitoring } } }]
monitoring:
  labels: { release: prometheus }
  podMonitor: { enabled: true, tokenSecret: scraper }
  prometheusRule: { enabled: true }
