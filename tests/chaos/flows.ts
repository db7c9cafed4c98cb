import type { Files } from "@millrace/testing/scratch";
import { stringify } from "yaml";
import type { Dice } from "./dice.ts";
import { filesScript } from "./workspaces.ts";

/** A step that writes marks. */
export interface Task {
  name: string;
  needs: string[];
  /** How many fifths of a second it takes. */
  ticks: number;
  /** Its first try fails, and it has a retry. */
  flaky: boolean;
  /** It says `onWorkerLost: fail`. */
  once: boolean;
  /** It waits for an approval, and a push back starts from the step of this name. */
  rewindTo?: string;
  /** The steps of a script flow's earlier stage. They end first, but a retry does not treat them as dependencies. */
  earlierStage?: string[];
  /** The step of the root run that starts it, if it runs in a child. */
  parentStep?: string;
  /** Its step's key, if that is not its name. */
  key?: string;
  /** It runs in a child that does not work in the root run's workspace. */
  hasOwnWorkspace?: boolean;
}

export const QUEUE = { name: "narrow", limit: 2 };
const ITEMS = ["x", "y", "z"];

export interface Plan {
  flow: string;
  /** With every dependency spelled out, also those that children and handlers imply. */
  tasks: Task[];
  /** Its runs take a place in `QUEUE`. */
  queued?: boolean;
  files: Files;
}

export function isScript({ flow, files }: Plan): boolean {
  return `${flow}/flow.sh` in files;
}

// All marks go to one file, whose order is that of the events whatever the clocks say.
// The ticks come from a grandchild, so that they go on if only the step's first process is ended.
export function workScript(folder: string, firstWork = ""): string {
  return `#!/usr/bin/env bash
run=$1 name=$2 ticks=$3 flaky=$4 try=$$-$RANDOM
mark() { echo "$1 $run $name $try" >>'${folder}/marks'; }
mark begin
echo "begin $run $name $try"
${firstWork}exec 9<>'${folder}/never'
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

function graph(dice: Dice, prefix: string, most: number, longMs: number): Task[] {
  const names = Array.from({ length: dice.between(1, most) }, (_, index) => `${prefix}${index}`);
  const longTicks = longMs / 200;
  return names.map((name, index) => {
    const once = dice.oneIn(12);
    return {
      name,
      needs: names.slice(0, index).filter(() => dice.oneIn(2)),
      // Only a step that outlasts a lease could overlap with its next attempt.
      ticks: dice.oneIn(3) ? dice.between(longTicks, longTicks * 3) : dice.between(0, 5),
      flaky: !once && dice.oneIn(6),
      once,
    };
  });
}

function withApprovals(dice: Dice, tasks: Task[]): Task[] {
  return tasks.map((task) => (dice.oneIn(4) ? { ...task, rewindTo: dice.pick([task.name, ...task.needs]) } : task));
}

function after(earlier: Task[], tasks: Task[]): Task[] {
  return tasks.map((task) => ({ ...task, needs: [...task.needs, ...earlier.map(({ name }) => name)] }));
}

export function scriptPlan(flow: string, work: string, first: Task[], second: Task[], queued = false): Plan {
  const stage = (name: string, tasks: Task[]): string => {
    const steps = tasks.map((task) => ({
      id: task.name,
      name: "work",
      dependsOn: task.needs,
      maxRetries: Number(task.flaky),
      onWorkerLost: task.once ? "fail" : "rerun",
      env: { ARGS: `${task.ticks} ${task.flaky}` },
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
  if (queued) files[`${flow}/flow.yaml`] = `queue: ${QUEUE.name}\n`;
  const earlierStage = first.map(({ name }) => name);
  return { flow, tasks: [...first, ...second.map((task) => ({ ...task, earlierStage }))], queued, files };
}

function yamlStep(work: string, task: Task, run = "${DAG_RUN_ID}", suffix = "", place = ""): object {
  return {
    run: `${work} ${run} ${task.name}${suffix} ${task.ticks} ${task.flaky} ${place}`.trimEnd(),
    ...(task.flaky && { retry_policy: { limit: 1, interval_sec: 1 } }),
    ...(task.rewindTo && { approval: { prompt: "Go on?", rewind_to: task.rewindTo } }),
    on_worker_lost: task.once ? "fail" : "rerun",
  };
}

interface YamlOptions {
  placement: "together" | "spread";
  /** How many of the three children run at once. */
  atOnce: number;
  queued?: boolean;
  /** Children are runs with workspaces of their own, unless they are handed a path to their parent's or are a loop's turns. */
  childKind?: "own" | "handed" | "loop";
}

/** Its steps, then perhaps three children, then a handler. */
export function yamlPlan(flow: string, work: string, main: Task[], child: Task[], options: YamlOptions): Plan {
  const { placement, atOnce, queued, childKind = "own" } = options;
  const steps = (tasks: Task[], run?: string, suffix?: string, place?: string): object[] =>
    tasks.map((task) => ({ id: task.name, depends: task.needs, ...yamlStep(work, task, run, suffix, place) }));
  const items = { items: ITEMS, max_concurrent: atOnce };
  const place = childKind === "handed" ? "${MILLRACE_WORKSPACE}" : undefined;
  const loop = { foreach: { ...items, as: "item", steps: steps(child, undefined, "${foreach.item}") } };
  const childRuns = {
    action: "dag.run",
    parallel: items,
    with: { dag: "child", params: { root: "${DAG_RUN_ID}", item: "${ITEM}", place } },
  };
  const call = { id: "call", depends: main.map(({ name }) => name), ...(childKind === "loop" ? loop : childRuns) };
  const handler = { name: "handler", needs: [], ticks: 1, flaky: false, once: false };
  const documents = [
    {
      placement,
      ...(queued && { queue: QUEUE.name }),
      handler_on: { success: yamlStep(work, handler) },
      steps: [...steps(main), ...(child.length > 0 ? [call] : [])],
    },
    {
      name: "child",
      ...(place && { placement }),
      params: { root: "", item: "", place: place && "" },
      steps: steps(child, "${params.root}", "${params.item}", place && "${params.place}"),
    },
  ].slice(0, child.length > 0 && childKind !== "loop" ? 2 : 1);
  const children = ITEMS.flatMap((item) =>
    child.map((task) => ({
      ...task,
      name: task.name + item,
      needs: task.needs.map((need) => need + item),
      parentStep: "call",
      key: task.name,
      hasOwnWorkspace: childKind === "own",
    })),
  );
  const tasks = [...main, ...after(main, children)];
  const files = { [`${flow}.yaml`]: documents.map((document) => stringify(document)).join("---\n") };
  return { flow, tasks: [...tasks, ...after(tasks, [handler])], queued, files };
}

/** Random flows of both kinds, and the script that all their steps run, to be written to `folder`. */
export function makePlans(dice: Dice, folder: string, leaseMs: number): { plans: Plan[]; work: Files } {
  const work = `${folder}/work.sh`;
  const plans = Array.from({ length: 60 }, (_, index) => {
    // Quick flows give operators many ended runs to act on, and slow ones give faults time to strike.
    const longMs = dice.oneIn(2) ? leaseMs : 200;
    const [main, rest] = [graph(dice, "a", 5, longMs), graph(dice, "b", 2, longMs)];
    const queued = dice.oneIn(4);
    if (index % 2 === 0) return scriptPlan(`script${index}`, work, main, rest, queued);
    const options = {
      placement: dice.pick(["together", "spread"] as const),
      atOnce: dice.between(1, 2),
      queued,
      childKind: dice.pick(["own", "handed", "loop"] as const),
    };
    return yamlPlan(`yaml${index}`, work, withApprovals(dice, main), dice.oneIn(2) ? rest : [], options);
  });
  return { plans, work: { "work.sh": workScript(folder, filesScript(folder)) } };
}
