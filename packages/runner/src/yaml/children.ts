import type { Action } from "@millrace/flows/definition";
import { formatParams } from "@millrace/flows/params";
import type { AttemptResult, ChildRequest, GivenParam, Runnable } from "@millrace/model";
import { maskSecretMarks, overLimit, UserError } from "@millrace/model";
import { evaluateText } from "../values/evaluate.ts";
import { evaluateItems, fillParams, type Item } from "../values/items.ts";
import { Scope } from "../values/scope.ts";
import { runtime } from "../values/value.ts";
import { collectChildren, printJson } from "./child-results.ts";
import { type ActionResult, SUCCESS } from "./ending.ts";
import { findFlow } from "./find-flow.ts";
import type { ResolvedStep } from "./task.ts";

export type ChildrenResult = Extract<AttemptResult, { kind: "children" }>;
type Call = Extract<Action, { kind: "child" }>;

export function checkItemCount(items: Item[], { context }: ResolvedStep): void {
  const { limits } = context.host;
  if (items.length > limits.parallelItems)
    throw new UserError(`the list has ${items.length} items; ${overLimit(limits, "parallelItems")}`);
}

/** No worker watches a step while it waits, so its timeout becomes its children's. */
function withTimeout(flow: Runnable, timeoutMs: number | undefined): Runnable {
  const { rules } = flow.plan;
  if (!timeoutMs || rules.kind !== "declared") return flow;
  return {
    ...flow,
    plan: { ...flow.plan, rules: { ...rules, timeoutMs: Math.min(timeoutMs, rules.timeoutMs || Infinity) } },
  };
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
  return {
    flow: withTimeout(flow, resolved.step.timeoutMs),
    params: { list: sealed(params, resolved) },
    inherited: resolved.setup.vault.sealValues({ dir: resolved.dir, ...handedDown }),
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
  if (context.claim.step.collecting) return collectChildren(call.parallel !== undefined, resolved);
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
  return { kind: "children", children: [...children.values()], maxConcurrent: call.parallel?.maxConcurrent ?? 1 };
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
