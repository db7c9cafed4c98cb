import { statSync } from "node:fs";
import { dirname, resolve } from "node:path";
import {
  type Action,
  formatParams,
  formatProblem,
  freezeFile,
  hasPart,
  readSource,
  stemOf,
  toRunnable,
} from "@millrace/flows";
import {
  type AttemptResult,
  type ChildRecord,
  type ChildRequest,
  type FrozenSource,
  type GivenParam,
  isJsonObject,
  isOutcome,
  isSuccess,
  type Json,
  type JsonObject,
  maskSecretMarks,
  overLimit,
  parseJson,
  type RunFacts,
  type Runnable,
  UserError,
} from "@millrace/model";
import type { Host } from "../attempt-context.ts";
import { evaluateText } from "../values/evaluate.ts";
import { evaluateItems, fillParams, type Item } from "../values/items.ts";
import { runtime, Scope } from "../values/scope.ts";
import { type ActionResult, type ResolvedStep, SUCCESS, timedOut } from "./resolved-step.ts";
import type { RunSetup } from "./run-setup.ts";

const endings = [".yaml", ".yml", ".YAML", ".YML"];

export function runnableOf(source: FrozenSource, part: string | undefined, child: boolean, { limits }: Host): Runnable {
  return toRunnable(stemOf(source.file.path), readSource(source, { part, child, limits }), source, part);
}

function findFile(name: string, folders: string[]): string | undefined {
  const names = /\.ya?ml$/i.test(name) ? [name] : endings.map((ending) => name + ending);
  const paths = folders.flatMap((folder) => names.map((file) => resolve(folder, file)));
  return paths.find((path) => statSync(path, { throwIfNoEntry: false })?.isFile());
}

/** Looks among the caller's documents, then beside its file, then in the flows folder. */
async function findFlow(name: string, caller: FrozenSource, child: boolean, host: Host): Promise<Runnable> {
  const { limits, dialect, flowsRoot } = host;
  if (hasPart(caller, name, limits)) return runnableOf(caller, name, child, host);
  const folders = [...new Set([dirname(caller.file.path), flowsRoot])];
  const path = findFile(name, folders);
  const isFirst = readSource(caller, { child, limits }).name === name;
  if (path === caller.file.path || (isFirst && path === undefined)) return runnableOf(caller, undefined, child, host);
  if (path === undefined) {
    throw new UserError(
      `there is no flow "${name}": no document of this file has that name, nor a file in ${folders.join(" or ")}`,
    );
  }
  const { source, problems } = await freezeFile(path, caller.base, { dialect, limits, flowsRoot });
  if (source) return runnableOf(source, undefined, child, host);
  const errors = problems.filter(({ severity }) => severity === "error");
  throw new UserError(`flow "${name}" cannot be run:\n${errors.map(formatProblem).join("\n")}`);
}

/** Returns the final parameters as text, with marks in place of secrets. */
export function paramsText({ params, vault }: RunSetup): string {
  return formatParams(params.map((param) => ({ ...param, value: vault.seal(param.value) })));
}

export function printJson(json: Json, resolved: ResolvedStep): void {
  resolved.sinks().stdout(`${JSON.stringify(json)}\n`);
}

async function childJson(
  { run, outputs }: ChildRecord,
  { setup, setups }: ResolvedStep,
): Promise<JsonObject & { outputs: Json }> {
  // A child that never got through its preparation is not evaluated here, which would run its backticks.
  const params =
    run.prepared?.params ??
    (isSuccess(run.status) ? paramsText(await setups.peek(run)) : formatParams(run.params.list));
  const merged = async (objects: (JsonObject | undefined)[]): Promise<JsonObject> => {
    const stored = Object.fromEntries(objects.flatMap((object) => Object.entries(object ?? {})));
    const json = parseJson(await setup.vault.unsealJson(stored, setups.findSecretOwner));
    return isJsonObject(json) ? json : {};
  };
  const outputValues = await merged(outputs.map(({ published }) => published));
  return {
    name: run.flowName,
    dagRunId: run.chosenId ?? run.id,
    params: maskSecretMarks(String(params)),
    outputs: await merged(outputs.map(({ variables }) => variables)),
    ...(Object.keys(outputValues).length > 0 && { outputValues }),
    status: run.status,
  };
}

export function summaryOf(runs: RunFacts[]): JsonObject {
  const succeeded = runs.filter((run) => isSuccess(run.status)).length;
  return { total: runs.length, succeeded, failed: runs.length - succeeded };
}

/** A step that calls children fails if any child did not succeed. */
export function resultOfChildren(children: ChildRecord[], { context, step }: ResolvedStep): ActionResult {
  if (context.claim.step.timedOut) return timedOut("step", step.timeoutMs);
  const [first, ...others] = children.filter(({ run }) => !isSuccess(run.status));
  if (first === undefined)
    return { exitCode: 0, partly: children.some(({ run }) => run.status === "partially_succeeded") };
  const { run, cause } = first;
  const child = `run ${run.id} of ${run.flowName} ended as ${run.status}${cause ? `: ${cause}` : ""}`;
  const count = `${others.length + 1} of ${children.length} child runs did not succeed; the first, `;
  const message = children.length === 1 ? `child ${child}` : count + child;
  return { exitCode: 1, failure: { reason: "child_failed", message, ...(cause && { cause }) } };
}

/** Prints the result of a call, or of all its parallel children in the order of their items. */
async function printChildren(
  isParallel: boolean,
  children: ChildRecord[],
  resolved: ResolvedStep,
): Promise<ActionResult> {
  const runs = children.map(({ run }) => run);
  // Every result is read before the logs are opened, so that the children's secrets are masked too.
  const results = await Promise.all(children.map((child) => childJson(child, resolved)));
  const outputs = results.filter(({ status }) => isSuccess(String(status))).map((result) => result.outputs);
  printJson(isParallel ? { summary: summaryOf(runs), results, outputs } : (results[0] ?? null), resolved);
  return resultOfChildren(children, resolved);
}

export type ChildrenResult = Extract<AttemptResult, { kind: "children" | "wait" }>;

/** Reads the children's results, unless an operator has just retried some. Then the step waits for those again. */
export async function collectChildren(
  { context }: ResolvedStep,
  finish: (children: ChildRecord[]) => Promise<ActionResult>,
): Promise<ActionResult | ChildrenResult> {
  const children = await context.records.children();
  const childIds = children.flatMap(({ run }) => (isOutcome(run.status) ? [] : run.id));
  return childIds.length > 0 ? { kind: "wait", childIds } : finish(children);
}

type Call = Extract<Action, { kind: "child" }>;

export function checkItemCount(items: Item[], { context }: ResolvedStep): void {
  const { limits } = context.host;
  if (items.length > limits.parallelItems)
    throw new UserError(`the list has ${items.length} items; ${overLimit(limits, "parallelItems")}`);
}

function sealed(params: GivenParam[], { setup }: ResolvedStep): GivenParam[] {
  return params.map((param) => ({ ...param, value: setup.vault.seal(param.value) }));
}

export function childRequest(
  flow: Runnable,
  params: GivenParam[],
  handedDown: Record<string, string>,
  resolved: ResolvedStep,
): ChildRequest {
  const runsRoot = dirname(dirname(resolved.setup.workspaceDir));
  const hasPath = [...params.map(({ value }) => value), ...Object.values(handedDown)].some((text) =>
    text.includes(runsRoot),
  );
  return {
    flow,
    params: { list: sealed(params, resolved) },
    inherited: resolved.setup.vault.sealValues({ dir: resolved.dir, ...(hasPath && { runsRoot }), ...handedDown }),
  };
}

async function itemsOf({ parallel }: Call, resolved: ResolvedStep): Promise<(Item | undefined)[]> {
  if (parallel === undefined) return [undefined];
  const items = await evaluateItems(parallel.items, resolved.evaluator);
  if (items.length === 0)
    throw new UserError("parallel has no items; guard the step with a precondition if the list may be empty");
  checkItemCount(items, resolved);
  return items;
}

export async function callChildren(call: Call, resolved: ResolvedStep): Promise<ActionResult | ChildrenResult> {
  const { context, setup } = resolved;
  if (context.claim.step.collecting)
    return collectChildren(resolved, (children) => printChildren(call.parallel !== undefined, children, resolved));
  const flows = new Map<string, Runnable>();
  const children = new Map<string | number, ChildRequest>();
  for (const [index, item] of (await itemsOf(call, resolved)).entries()) {
    const scope = new Scope(resolved.evaluator.scope);
    if (item) scope.set("ITEM", runtime(item.text), "filled");
    const evaluator = { ...resolved.evaluator, scope };
    const name = await evaluateText(call.flow, evaluator);
    const flow = flows.get(name) ?? (await findFlow(name, setup.source, true, context.host));
    flows.set(name, flow);
    const params = call.params ? await fillParams(call.params, evaluator) : (item?.params ?? []);
    const key = setup.flow.syntax.mergesEqualItems ? JSON.stringify([name, params]) : index;
    if (!children.has(key)) children.set(key, childRequest(flow, params, item ? { item: item.text } : {}, resolved));
  }
  return {
    kind: "children",
    children: [...children.values()],
    maxConcurrent: call.parallel?.maxConcurrent ?? 1,
    timeoutMs: resolved.step.timeoutMs,
  };
}

export async function enqueueRun(
  action: Extract<Action, { kind: "enqueue" }>,
  resolved: ResolvedStep,
): Promise<ActionResult> {
  const { context, setup, evaluator } = resolved;
  const found = await findFlow(await evaluateText(action.flow, evaluator), setup.source, false, context.host);
  const queue =
    action.queue === undefined ? found.queue : { ...found.queue, name: await evaluateText(action.queue, evaluator) };
  const list = sealed(await fillParams(action.params, evaluator), resolved);
  const dagRunId = await context.records.enqueue({ flow: { ...found, queue }, params: { list }, inherited: {} });
  const params = maskSecretMarks(formatParams(list));
  printJson({ name: found.flowName, dagRunId, params, queue: queue.name, status: "queued" }, resolved);
  return SUCCESS;
}
