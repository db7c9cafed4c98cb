import { scriptFlow } from "@millrace/testing/flows";
import type { Files } from "@millrace/testing/scratch";

export const kinds = ["script", "yaml"] as const;

/**
 * `mark.sh FLOW STEP` leaves marks and ends. `hold.sh FLOW` goes on leaving them, from a grandchild that ignores SIGTERM,
 * until there is a file `open`, or `open-TRY`. Each gives up when the test's folder goes.
 */
export function scriptsIn(folder: string): Files {
  return {
    marks: "",
    "mark.sh": `#!/usr/bin/env bash\nprintf 'begin %s %s %s\\nend %s %s %s\\n' $1 $2 $$ $1 $2 $$ >>${folder}/marks\n`,
    "hold.sh": `#!/usr/bin/env bash
[ -n "$2" ] || exec bash "$0" "$1" $$
cd ${folder}
echo "$MAXQ_API" >"api-$2"
echo "try $2 began"
tick() { until [ -e open ] || [ -e "open-$2" ]; do echo "tick $1 hold $2" >>marks || exit 1; sleep 0.25; done; }
echo "begin $1 hold $2" >>marks
( (trap '' TERM; tick "$@"); true ) &
wait
echo "try $2 is through"
[ -z "$MAXQ_STEP_ID" ] || curl -s -o /dev/null -w '%{http_code}\\n' -d '{"fields": {"try": "'$2'"}}' "$MAXQ_API/runs/$MAXQ_RUN_ID/steps/hold/fields"
echo "end $1 hold $2" >>marks
`,
  };
}

/** The input that makes the flow `script` a chain like `yaml`. */
export function chain(hold: object = {}): object {
  const steps = [
    { id: "before", name: "before" },
    { id: "hold", name: "hold", dependsOn: ["before"], ...hold },
    { id: "after", name: "after", dependsOn: ["hold"] },
  ];
  return { input: { steps } };
}

/** `before`, `hold` and `after`, with handlers. */
export function yamlFlow(folder: string, name: string, rootKeys = ""): Files {
  const mark = (step: string) => `${folder}/mark.sh ${name} ${step}`;
  const text = `${rootKeys}
max_clean_up_time_sec: 1
handler_on:
  abort: { run: ${mark("aborted")} }
  failure: { run: ${mark("failed")} }
steps:
  - { id: before, run: ${mark("before")} }
  - { id: hold, depends: before, run: ${folder}/hold.sh ${name} }
  - { id: after, depends: hold, run: ${mark("after")} }
`;
  return { [`${name}.yaml`]: text };
}

export function standardFlows(folder: string): Files {
  const mark = (step: string) => `${folder}/mark.sh script ${step}`;
  return {
    ...scriptFlow("script", { before: mark("before"), hold: `exec ${folder}/hold.sh script`, after: mark("after") }),
    ...yamlFlow(folder, "yaml"),
  };
}
