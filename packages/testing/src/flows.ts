import type { Files } from "./scratch.ts";

/** A script flow whose one stage is the run's input, or else has each of these steps once. Each is given as bash. */
export function scriptFlow(name: string, steps: Record<string, string>): Files {
  const everyStep = JSON.stringify(Object.keys(steps).map((step) => ({ id: step, name: step })));
  const flow = `#!/usr/bin/env bash
set -eo pipefail
[ -z "$MAXQ_FAILED_STAGE" ] || exit 0
curl -fsS "$MAXQ_API/runs/$MAXQ_RUN_ID" | jq '{stage: "only", final: true, steps: (.input.steps // ${everyStep})}' |
  curl -fsS -o /dev/null --data-binary @- "$MAXQ_API/runs/$MAXQ_RUN_ID/steps"
`;
  const scripts = Object.entries(steps).map(([step, code]) => [
    `${name}/steps/${step}/step.sh`,
    `#!/usr/bin/env bash\n${code}\n`,
  ]);
  return { [`${name}/flow.sh`]: flow, ...Object.fromEntries(scripts) };
}

/** Shell code that waits for a file, and gives up if the file's folder goes, as it does when the test ends. */
export function waitFor(path: string): string {
  return `until [ -e "${path}" ]; do [ -d "$(dirname "${path}")" ] || exit 99; sleep 0.05; done`;
}
