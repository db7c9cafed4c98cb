import type { Step } from "@millrace/flows/definition";
import type { StepResult } from "@millrace/model";
import { hasEnded } from "@millrace/model";
import { LRUCache } from "lru-cache";
import type { Records } from "../attempt-context.ts";
import { ancestryOf, variablesSetBy } from "../values/ancestry.ts";
import type { RunSetup } from "./setup.ts";

/** The results of these steps, read from the database only if they may have changed. */
export async function resultsOf(
  records: Records,
  { run, ended }: RunSetup,
  steps: Step[],
): Promise<Map<string, StepResult>> {
  const results = new Map<string, StepResult>();
  const wanted: string[] = [];
  for (const { name } of steps) {
    const known = ended?.get(name);
    if (known) results.set(name, known);
    else wanted.push(name);
  }
  for (const result of wanted.length > 0 ? await records.steps(run.id, wanted) : []) {
    if (result.role !== "step") continue;
    results.set(result.key, result);
    if (hasEnded(result.status)) ended?.set(result.key, result);
  }
  return results;
}

type Variables = ReadonlyMap<string, string>;

/** What reached each run's latest steps, so that the next step of a chain need not walk to its top. */
const latest = new WeakMap<RunSetup, LRUCache<Step, Variables>>();

/** An unread step is taken to have set its variables. If it turns out not to have, the next walk goes further. */
function walkUp(
  setup: RunSetup,
  step: Step,
  read: Map<string, StepResult | undefined>,
): { variables: Variables; unread: Step[] } {
  const ancestry = ancestryOf(setup.flow);
  const variables = new Map<string, string>();
  const unread: Step[] = [];
  for (const { step: setter, isOnlyWayUp } of ancestry.settersAbove(step)) {
    const result = setup.ended?.get(setter.name) ?? read.get(setter.name);
    const isRead = result !== undefined || read.has(setter.name);
    const names = variablesSetBy(setter).filter((name) => !variables.has(name));
    if (!isRead && names.length > 0) unread.push(setter);
    for (const name of names) {
      const text = isRead ? result?.outputs?.variables?.[name] : "";
      if (typeof text === "string") variables.set(name, text);
    }
    const rest = isOnlyWayUp ? latest.get(setup)?.get(setter) : undefined;
    if (rest) return { variables: new Map([...rest, ...variables]), unread };
    if (variables.size === ancestry.variables.size) break;
  }
  return { variables, unread };
}

/** The stored variables that reach a step from above. It reads no step whose every variable a nearer one has set. */
export async function variablesAbove(records: Records, setup: RunSetup, step: Step): Promise<Variables> {
  if (ancestryOf(setup.flow).variables.size === 0) return new Map();
  const read = new Map<string, StepResult | undefined>();
  let walk = walkUp(setup, step, read);
  while (walk.unread.length > 0) {
    const results = await resultsOf(records, setup, walk.unread);
    for (const { name } of walk.unread) read.set(name, results.get(name));
    walk = walkUp(setup, step, read);
  }
  if (setup.ended && variablesSetBy(step).length > 0) {
    const known = latest.get(setup) ?? new LRUCache<Step, Variables>({ max: 64 });
    latest.set(setup, known.set(step, walk.variables));
  }
  return walk.variables;
}

/** The stored variables of all steps and handlers so far; of two with one name, the later. */
export async function allVariables(records: Records, { run, flow }: RunSetup): Promise<Map<string, string>> {
  const hasAny =
    ancestryOf(flow).variables.size > 0 || Object.values(flow.handlers).some((step) => step.outputs.variable);
  const results = hasAny ? await records.steps(run.id) : [];
  const inOrder = results.toSorted((a, b) => (a.endedAt ?? Infinity) - (b.endedAt ?? Infinity) || 0);
  return new Map(inOrder.flatMap((result) => Object.entries(result.outputs?.variables ?? {})));
}
