fullnameOverride: a-name-that-is-far-too-long-to-leave-room-for-any-suffix
flows:
  existingConfigMap: flows
  items: [{ key: etl, path: etl/flow.sh }]
service: { type: LoadBalancer, port: 80, annotations: { example.com/internal: "true" } }
ingress: { enabled: true, host: flows.example.com }
