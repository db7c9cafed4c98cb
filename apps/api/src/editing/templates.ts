// What a new flow starts as. Both run as they are.

export const yamlTemplate: string = `description: Greets someone, then counts the letters
# schedule: "0 6 * * *"

params:
  - name: who
    description: Whom to greet
    default: world

steps:
  - id: greet
    run: echo "Hello, \${params.who}"
    output: GREETING

  - id: count
    depends: greet
    run: printf %s "$GREETING" | wc -c
`;

export const scriptTemplate: Record<string, string> = {
  "flow.sh": `#!/usr/bin/env bash
# Called when the run starts and after each stage. It posts the next stage, if there is one.
set -euo pipefail

if [ -z "\${MAXQ_COMPLETED_STAGE:-}\${MAXQ_FAILED_STAGE:-}" ]; then
  curl -fsS "$MAXQ_API/runs/$MAXQ_RUN_ID/steps" --data '{
    "stage": "greeting",
    "final": true,
    "steps": [{ "id": "greet", "name": "greet" }]
  }'
fi
`,
  "steps/greet/step.sh": `#!/usr/bin/env bash
set -euo pipefail

echo "Hello from run $MAXQ_RUN_ID"
`,
};
