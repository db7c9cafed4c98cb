import type { Files } from "@millrace/testing/scratch";
import { stringify } from "yaml";
import type { Dice } from "./dice.ts";

/** A step that writes marks. */
interface Task {
  name: string;
  needs: string[];
  /** How many fifths of a second it takes. */
  ticks: number;
  /** Its first try fails, and it has a retry. */
  flaky: boolean;
  /** It says `onWorkerLost: fail`. */
  once: boolean;
}

export interface Plan {
  flow: string;
  /** With every dependency spelled out, also those that stages, children and handlers imply. */
  tasks: Task[];
  files: Files;
}

// All marks go to one file, whose order is that of the events whatever the clocks say.
// The ticks come from a grandchild, so that they go on if only the step's first process is ended.
function workScript(folder: string): string {
  return `#!/usr/bin/env bash
run=$1 name=$2 ticks=$3 flaky=$4 try=$$-$RANDOM
mark() { echo "$1 $run $name $try" >>'${folder}/marks'; }
mark begin
echo "begin $run $name $try"
exec 9<>'${folder}/never'
( (for ((tick = 0; tick < ticks; tick++)); do read -r -t 0.2 -u 9; mark tick; done); true ) &
wait
if [ "$flaky" = true ] && mkdir '${folder}/tried/'"$run-$name" 2>/dev/null; then exit 3; fi
if [ -n "$MAXQ_STEP_ID" ]; then
  curl -fsS -o /dev/null -d '{"fields": {"try": "'"$try"'"}}' "$MAXQ_API/runs/$run/steps/$name/fields" || exit 4
fi
mark end
echo "end $run $name $try"
`;
}

function graph(dice: Dice, prefix: string, most: number, leaseMs: number): Task[] {
  const names = Array.from({ length: dice.between(1, most) }, (_, index) => `${prefix}${index}`);
  const leaseTicks = leaseMs / 200;
  return names.map((name, index) => {
    const once = dice.oneIn(12);
    return {
      name,
      needs: names.slice(0, index).filter(() => dice.oneIn(2)),
      // Only a step that outlasts a lease could overlap with its next attempt.
      ticks: dice.oneIn(3) ? dice.between(leaseTicks, leaseTicks * 3) : dice.between(0, 5),
      flaky: !once && dice.oneIn(6),
      once,
    };
  });
}

function after(earlier: Task[], tasks: Task[]): Task[] {
  return tasks.map((task) => ({ ...task, needs: [...task.needs, ...earlier.map(({ name }) => name)] }));
}

function scriptPlan(flow: string, work: string, first: Task[], second: Task[]): Plan {
  const stage = (name: string, tasks: Task[]): string => {
    const steps = tasks.map((task) => ({
      ...{ id: task.name, name: "work", dependsOn: task.needs, maxRetries: Number(task.flaky) },
      ...{ onWorkerLost: task.once ? "fail" : "rerun", env: { ARGS: `${task.ticks} ${task.flaky}` } },
    }));
    return JSON.stringify({ stage: name, final: name === "second", steps });
  };
  const call = `#!/usr/bin/env bash
[ -z "$MAXQ_FAILED_STAGE" ] || exit 0
if [ -z "$MAXQ_COMPLETED_STAGE" ]; then stage='${stage("first", first)}'; else stage='${stage("second", second)}'; fi
curl -s -o /dev/null -d "$stage" "$MAXQ_API/runs/$MAXQ_RUN_ID/steps"
sleep 0.5
`;
  const step = `#!/usr/bin/env bash\nexec ${work} "$MAXQ_RUN_ID" "$MAXQ_STEP_ID" $ARGS\n`;
  const files = { [`${flow}/flow.sh`]: call, [`${flow}/steps/work/step.sh`]: step };
  return { flow, tasks: [...first, ...after(first, second)], files };
}

function yamlStep(work: string, task: Task, run = "${DAG_RUN_ID}", suffix = ""): object {
  return {
    run: `${work} ${run} ${task.name}${suffix} ${task.ticks} ${task.flaky}`,
    ...(task.flaky && { retry_policy: { limit: 1, interval_sec: 1 } }),
    on_worker_lost: task.once ? "fail" : "rerun",
  };
}

/** Its steps, then perhaps two children, then a handler. */
function yamlPlan(flow: string, work: string, main: Task[], child: Task[], placement: string): Plan {
  const steps = (tasks: Task[], run?: string, suffix?: string): object[] =>
    tasks.map((task) => ({ id: task.name, depends: task.needs, ...yamlStep(work, task, run, suffix) }));
  const items = ["x", "y"];
  const call = {
    ...{ id: "call", depends: main.map(({ name }) => name), action: "dag.run", parallel: { items } },
    with: { dag: "child", params: { root: "${DAG_RUN_ID}", item: "${ITEM}" } },
  };
  const handler = { name: "handler", needs: [], ticks: 1, flaky: false, once: false };
  const documents = [
    {
      placement,
      handler_on: { success: yamlStep(work, handler) },
      steps: [...steps(main), ...(child.length > 0 ? [call] : [])],
    },
    { name: "child", params: { root: "", item: "" }, steps: steps(child, "${params.root}", "${params.item}") },
  ].slice(0, child.length > 0 ? 2 : 1);
  const children = items.flatMap((item) =>
    child.map((task) => ({ ...task, name: task.name + item, needs: task.needs.map((need) => need + item) })),
  );
  const tasks = [...main, ...after(main, children)];
  const files = { [`${flow}.yaml`]: documents.map((document) => stringify(document)).join("---\n") };
  return { flow, tasks: [...tasks, ...after(tasks, [handler])], files };
}

/** Random flows of both kinds, and the script that all their steps run, to be written to `folder`. */
export function makePlans(dice: Dice, folder: string, leaseMs: number): { plans: Plan[]; work: Files } {
  const work = `${folder}/work.sh`;
  const plans = Array.from({ length: 60 }, (_, index) => {
    const [main, rest] = [graph(dice, "a", 5, leaseMs), graph(dice, "b", 2, leaseMs)];
    if (index % 2 === 0) return scriptPlan(`script${index}`, work, main, rest);
    return yamlPlan(`yaml${index}`, work, main, dice.oneIn(2) ? rest : [], dice.pick(["together", "spread"]));
  });
  return { plans, work: { "work.sh": workScript(folder) } };
}
