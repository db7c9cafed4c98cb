storage:
  s3: { url: "s3://runs/millrace", endpoint: "https://s3.example.com", region: eu-central-1, existingSecret: bucket }
networkPolicy: { enabled: true }
workers:
  dataVolume: { emptyDir: { sizeLimit: 20Gi } }
  pools:
    large:
      dataVolume:
        ephemeral:
          volumeClaimTemplate:
            spec: { accessModes: [ReadWriteOnce], resources: { requests: { storage: 200Gi } } }
