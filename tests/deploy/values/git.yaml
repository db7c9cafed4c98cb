flows:
  git: { repo: "git@example.com:team/flows.git", ref: main, path: flows/, sshSecret: deploy-key, envSecret: git }
postgres: { storageClass: fast, nodeSelector: { disk: ssd } }
networkPolicy: { enabled: true }
monitoring: { podMonitor: { enabled: true } }
