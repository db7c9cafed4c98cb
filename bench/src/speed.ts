import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { scriptFlow } from "@millrace/testing/flows";
import { type Env, MILLRACE, Running } from "@millrace/testing/millrace";
import { scratch, type TestScope, writeFiles } from "@millrace/testing/scratch";
import { stringify } from "yaml";
import { findDagu } from "./dagu.ts";
import { against, interleaved, secondsOf, table } from "./figures.ts";
import { type Bars, plot } from "./plot.ts";
import { Rig } from "./rig.ts";
import { AT_ONCE, oneStep, type Workload, workloads } from "./workloads.ts";

const ROUNDS = 3;

function timeCommand(program: string, args: string[], cwd: string, env: Env): Promise<number> {
  return secondsOf(async () => {
    const { code, stderr } = await new Running(program, args, { cwd, env }).ended;
    if (code !== 0) throw new Error(`${program} ${args.join(" ")} exited with ${code}: ${stderr.slice(-1000)}`);
  });
}

/** The floor, Dagu, Millrace and, where there is one, Millrace's script flow. */
function contenders(rig: Rig, env: Env, workload: Workload, name: string, command: string): (() => Promise<number>)[] {
  const { flowsRoot } = rig.cluster;
  const flows = workload.files(command).map((documents, index) => {
    writeFiles(flowsRoot, { [`${name}-${index}.yaml`]: documents.map((each) => stringify(each)).join("---\n") });
    return `${name}-${index}`;
  });
  const steps = workload.commands + (workload.otherSteps ?? 0);
  const startAll = `printf '%s.yaml\\n' "$@" | xargs -n1 -P${AT_ONCE} "$0" start -q`;
  const all = [
    () => timeCommand("sh", ["-c", workload.floor, command], flowsRoot, env),
    () => timeCommand("sh", ["-c", startAll, findDagu(), ...flows], flowsRoot, env),
    () => rig.time(flows, steps),
  ];
  if (!workload.stage) return all;
  writeFiles(flowsRoot, {
    ...scriptFlow(name, { work: "" }),
    [`${name}/steps/work/step.sh`]: `#!/bin/sh\n${command}\n`,
  });
  return [...all, () => rig.time([name], steps, { input: { steps: workload.stage } })];
}

async function measure(scope: TestScope, rig: Rig, workload: Workload, name: string): Promise<number[]> {
  const env = { DAGU_HOME: scratch(scope) };
  // In the round that warms them up, each command leaves a mark, which shows that every contender runs them all.
  const marks = join(scratch(scope), "marks");
  for (const contender of contenders(rig, env, workload, `${name}-marked`, `echo >> ${marks}`)) {
    writeFileSync(marks, "");
    await contender();
    const { length } = readFileSync(marks);
    if (length !== workload.commands) throw new Error(`${workload.title}: ${length} commands ran`);
  }
  const all = contenders(rig, env, workload, name, "/bin/true");
  // Only Millrace has servers, whose code V8 goes on compiling for some rounds.
  await interleaved(2, all.slice(2));
  return interleaved(ROUNDS, all);
}

async function measureOneShot(scope: TestScope): Promise<number[]> {
  const folder = scratch(scope, { "one.yaml": stringify(oneStep) });
  const env = { DAGU_HOME: join(folder, "dagu"), MILLRACE_HOME: join(folder, "millrace") };
  const starts = [findDagu(), MILLRACE].map(
    (program) => () => timeCommand(program, ["start", "one.yaml"], folder, env),
  );
  await interleaved(1, starts);
  return interleaved(ROUNDS * 3, starts);
}

const seconds = (value: number): string => `${value.toFixed(2)} s`;

export async function measureSpeed(scope: TestScope, plotPath?: string): Promise<string> {
  const [peerStart = 0, ownStart = 0] = await measureOneShot(scope);
  const rig = await Rig.create(scope);
  await rig.cluster.worker();
  const rows: string[][] = [];
  const bars: Bars[] = [];
  for (const [index, workload] of workloads.entries()) {
    const { title, goal, floorGoal } = workload;
    const [floor = 0, dagu = 0, own = 0, script] = await measure(scope, rig, workload, `w${index}`);
    bars.push({ title, values: { Dagu: dagu, Millrace: own, "Shell alone": floor } });
    rows.push([
      title,
      ...[floor, dagu, own].map(seconds),
      against(own / dagu, goal),
      floorGoal ? against(own / floor, floorGoal) : (own / floor).toFixed(2),
      script === undefined ? "" : against(script / own, 1.2),
    ]);
  }
  const starts = [peerStart, ownStart].map((value) => `${value.toFixed(3)} s`);
  rows.push(["`start` of one step, no server", "", ...starts, against(ownStart / peerStart, 10), "", ""]);
  if (plotPath) writeFileSync(plotPath, plot(bars));
  return table(["Workload", "Floor", "Dagu", "Millrace", "÷ Dagu", "÷ floor", "Script flow ÷ YAML"], rows);
}
