import { createHash } from "node:crypto";
import type { Step } from "@millrace/flows";
import { hasEnded, type Json, type StepOutputs, type StepResult, streams } from "@millrace/model";
import { LRUCache } from "lru-cache";
import type { Records } from "../attempt-context.ts";
import { ancestryOf, variablesSetBy } from "../values/ancestry.ts";
import { type Evaluator, evaluate } from "../values/evaluate.ts";
import { type Mentions, mentionsIn } from "../values/references.ts";
import { runtime, Scope, textOf } from "../values/scope.ts";
import type { RunSetup, SetupAccess } from "./run-setup.ts";
import { localLog } from "./step-logs.ts";

/** The results of these steps, read from the database only if they may have changed. */
async function resultsOf(records: Records, { run, ended }: RunSetup, steps: Step[]): Promise<Map<string, StepResult>> {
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

/** Caches the variables that each run's latest steps saw, so that a chain is not walked to its start for every step. */
const latest = new WeakMap<RunSetup, LRUCache<Step, Variables>>();

/** Assumes that an unread step has set its variables. If it has not, the next walk goes further up. */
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

/**
 * Returns the stored variables that a step inherits. It skips steps whose variables a nearer step has all overridden.
 */
async function variablesAbove(records: Records, setup: RunSetup, step: Step): Promise<Variables> {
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

/** Returns the stored variables of all steps and handlers so far. The later of two with one name wins. */
async function allVariables(records: Records, { run, flow }: RunSetup): Promise<Map<string, string>> {
  const hasAny =
    ancestryOf(flow).variables.size > 0 || Object.values(flow.handlers).some((step) => step.outputs.variable);
  const results = hasAny ? await records.steps(run.id) : [];
  const inOrder = results.toSorted((a, b) => (a.endedAt ?? Infinity) - (b.endedAt ?? Infinity) || 0);
  return new Map(inOrder.flatMap((result) => Object.entries(result.outputs?.variables ?? {})));
}

const stepMentions = new WeakMap<Step, Mentions>();

export function mentionsOf(step: Step): Mentions {
  const mentions = stepMentions.get(step) ?? mentionsIn(JSON.stringify(step));
  stepMentions.set(step, mentions);
  return mentions;
}

export async function addVariables(
  scope: Scope,
  stored: Iterable<[string, string]>,
  setup: RunSetup,
  { setups }: SetupAccess,
): Promise<void> {
  for (const [name, text] of stored)
    scope.set(name, runtime(await setup.vault.unseal(text, setups.findSecretOwner)), "filled");
}

/** Adds `${ID.exitCode}`, `${ID.output}` and `${ID.outputs}`, and `${steps.ID.outputs.NAME}` if the step is `above`. */
export async function addStepResult(
  scope: Scope,
  {
    step,
    exitCode,
    outputs,
    above,
  }: { step: Step; exitCode: number; outputs: StepOutputs | null | undefined; above: boolean },
  setup: RunSetup,
  { setups }: SetupAccess,
): Promise<void> {
  const add = async (name: string, json: Json | undefined): Promise<void> => {
    if (json === undefined) return;
    const { vault } = setup;
    const text =
      typeof json === "string"
        ? vault.unseal(json, setups.findSecretOwner)
        : vault.unsealJson(json, setups.findSecretOwner);
    scope.set(name, runtime(await text), "reference");
  };
  await add(`${step.id}.exitCode`, exitCode);
  await add(`${step.id}.exit_code`, exitCode);
  if (!setup.flow.syntax.scoped || !outputs) return;
  const named = { ...outputs.published, ...outputs.declared };
  await add(`${step.id}.output`, outputs.decoded ?? outputs.variables?.[step.outputs.variable?.name ?? ""]);
  await add(`${step.id}.outputs`, named);
  for (const [name, json] of above ? Object.entries(named) : []) await add(`steps.${step.id}.outputs.${name}`, json);
}

/** Whose declared outputs can be read: those of the steps above this one, of `all`, or of `none`. */
type Viewpoint = Step | "all" | "none";

function exitCodeOf(result: StepResult | undefined): number {
  return result?.exitCode ?? (result?.status === "failed" ? 1 : 0);
}

/** Adds what is mentioned of other steps, by their ids. */
async function addStepReferences(
  scope: Scope,
  { members }: Mentions,
  from: Viewpoint,
  setup: RunSetup,
  access: SetupAccess,
): Promise<void> {
  if (members.size === 0) return;
  const { outer } = setup;
  if (outer)
    await addStepReferences(
      scope,
      { members, names: new Set() },
      outer.isHandler ? "none" : outer.step,
      outer.setup,
      access,
    );
  const { records } = access.context;
  const ancestry = ancestryOf(setup.flow);
  const steps = [...members.keys()].flatMap((id) => ancestry.byId.get(id) ?? []);
  const results = await resultsOf(records, setup, steps);
  for (const step of steps) {
    const result = results.get(step.name);
    const wanted = members.get(step.id ?? "");
    const above =
      typeof from === "string" ? from === "all" : wanted?.has("outputs") === true && ancestry.isAbove(step, from);
    await addStepResult(scope, { step, exitCode: exitCodeOf(result), outputs: result?.outputs, above }, setup, access);
    for (const stream of streams.filter((name) => wanted?.has(name))) {
      const path = result && (await localLog(records, setup, result, step.mergedLog, stream));
      scope.set(`${step.id}.${stream}`, runtime(path ?? "/dev/null"), "reference");
    }
  }
}

/** The run's variables and every output so far, as a handler sees them. */
export async function scopeAfterAll(
  setup: RunSetup,
  mentions: Mentions,
  from: "all" | "none",
  access: SetupAccess,
): Promise<Scope> {
  const scope = new Scope(setup.scope);
  await addVariables(scope, await allVariables(access.context.records, setup), setup, access);
  await addStepReferences(scope, mentions, from, setup, access);
  return scope;
}

/** The run's variables, and what the steps above have left for this one. */
export async function scopeBelow(setup: RunSetup, step: Step, isHandler: boolean, access: SetupAccess): Promise<Scope> {
  if (isHandler) return scopeAfterAll(setup, mentionsOf(step), "none", access);
  const scope = new Scope(setup.scope);
  await addVariables(scope, await variablesAbove(access.context.records, setup, step), setup, access);
  await addStepReferences(scope, mentionsOf(step), step, setup, access);
  return scope;
}

/** A digest of the outputs of the steps above this one, without the variables in `except`. */
export async function digestAbove(records: Records, setup: RunSetup, step: Step, except: Set<string>): Promise<string> {
  const above = [...ancestryOf(setup.flow).above(step)];
  const results = await resultsOf(records, setup, above);
  const outputs = above.map(({ name }) => {
    const { variables = {}, decoded, published, declared } = results.get(name)?.outputs ?? {};
    return [decoded, published, declared, Object.entries(variables).filter(([variable]) => !except.has(variable))];
  });
  return createHash("sha256").update(JSON.stringify(outputs)).digest("hex").slice(0, 32);
}

/** Adds a step's own `env` to the evaluator's scope, and gives it as text. */
export async function addStepEnv(step: Step, evaluator: Evaluator): Promise<Record<string, string>> {
  const texts: Record<string, string> = {};
  for (const { name, value } of step.env) {
    const evaluated = await evaluate(value, evaluator);
    evaluator.scope.set(name, evaluated, "filled");
    texts[name] = textOf(evaluated);
  }
  return texts;
}
