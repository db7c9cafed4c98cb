basePath: /jobs
baseConfig:
  env: [{ GREETING: from the base }]
queueLimits: { reports: 2 }
workers:
  pools:
    default: null
    gpu: { slots: 3, labels: { gpu: true } }
testFlow: script
flows:
  files:
    on gpu.yaml: |
      worker_selector: { gpu: "true" }
      steps:
        - id: say
          run: touch ~/a /tmp/a && ! touch /flows/a /opt/a && echo "$GREETING as $(id -u), ${PGPASSWORD:-no password}"
    held.yaml: |
      steps:
        - id: hold
          run: until [ -e /tmp/go ]; do sleep 0.2; done
    broken.yaml: |
      steps:
        - run: exit 1
    script/flow.sh: |
      #!/usr/bin/env bash
      curl -fsS -d '{"stage": "only", "final": true, "steps": [{"id": "say", "name": "say"}]}' "$MAXQ_API/runs/$MAXQ_RUN_ID/steps"
    script/steps/say/step.sh: |
      #!/usr/bin/env bash
      echo "{{ not a template }}"
