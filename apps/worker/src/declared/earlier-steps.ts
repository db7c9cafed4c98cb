import type { Step } from "@millrace/flows/definition";
import { ancestryOf, variablesSetBy } from "@millrace/flows/values/ancestry";
import type { StepResult } from "@millrace/model/attempt";
import { hasEnded } from "@millrace/model/status";
import type { Records } from "../attempt-context.ts";
import type { Setup } from "./setup.ts";

/** The results of these steps, read from the database only if they may have changed. */
export async function resultsOf(
  records: Records,
  { run, ended }: Setup,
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

/** The stored variables that reach a step from above. It reads no step whose every variable a nearer one has set. */
export async function variablesAbove(records: Records, setup: Setup, step: Step): Promise<Map<string, string>> {
  const ancestry = ancestryOf(setup.flow);
  const read = new Map<string, StepResult | undefined>();
  for (;;) {
    const variables = new Map<string, string>();
    const unread: Step[] = [];
    for (const setter of ancestry.variables.size > 0 ? ancestry.settersAbove(step) : []) {
      const result = setup.ended?.get(setter.name) ?? read.get(setter.name);
      const names = variablesSetBy(setter).filter((name) => !variables.has(name));
      const isKnown = result !== undefined || read.has(setter.name);
      if (!isKnown && names.length > 0) unread.push(setter);
      // An unread step is taken to have set its variables. If it turns out not to have, the next round looks further.
      for (const name of names) {
        const text = isKnown ? result?.outputs?.variables?.[name] : "";
        if (typeof text === "string") variables.set(name, text);
      }
      if (variables.size === ancestry.variables.size) break;
    }
    if (unread.length === 0) return variables;
    const results = await resultsOf(records, setup, unread);
    for (const { name } of unread) read.set(name, results.get(name));
  }
}

/** The stored variables of all steps and handlers so far; of two with one name, the later. */
export async function allVariables(records: Records, { run, flow }: Setup): Promise<Map<string, string>> {
  const hasAny =
    ancestryOf(flow).variables.size > 0 || Object.values(flow.handlers).some((step) => step.outputs.variable);
  const results = hasAny ? await records.steps(run.id) : [];
  const inOrder = results.toSorted((a, b) => (a.endedAt ?? Infinity) - (b.endedAt ?? Infinity) || 0);
  return new Map(inOrder.flatMap((result) => Object.entries(result.outputs?.variables ?? {})));
}
