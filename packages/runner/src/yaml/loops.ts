import { type Action, containerKind } from "@millrace/flows";
import type { ChildRecord, ChildRequest, JsonObject, RunFacts } from "@millrace/model";
import { isSuccess, UserError } from "@millrace/model";
import { evaluateObject, evaluateText } from "../values/evaluate.ts";
import { evaluateItems, type Item } from "../values/items.ts";
import { mentionsIn } from "../values/references.ts";
import { Scope } from "../values/scope.ts";
import {
  type ChildrenResult,
  checkItemCount,
  childRequest,
  collectChildren,
  printJson,
  resultOfChildren,
  runnableOf,
  summaryOf,
} from "./children.ts";
import type { ActionResult, ResolvedStep } from "./resolved-step.ts";
import { addItem } from "./special-variables.ts";
import { digestAbove, scopeAfterAll } from "./step-scope.ts";

type Loop = Extract<Action, { kind: "foreach" }>;

async function itemsOf({ items }: Loop, { evaluator }: ResolvedStep): Promise<Item[]> {
  if (typeof items === "string" && containerKind(await evaluateText(items, evaluator)) !== "array") {
    throw new UserError(`the items of foreach must be a JSON array, and ${items} does not give one`);
  }
  return evaluateItems(items, evaluator);
}

async function requestsOf(action: Loop, resolved: ResolvedStep): Promise<ChildRequest[]> {
  const items = await itemsOf(action, resolved);
  checkItemCount(items, resolved);
  const flow = runnableOf(resolved.setup.source, action.part, true, resolved.context.host);
  // Inner steps see the outputs above the loop, so a turn that saw other outputs must not be kept at a retry.
  const { context, setup, step } = resolved;
  const inputs = await digestAbove(context.records, setup, step, mentionsIn(JSON.stringify(action.items)).names);
  const requests = new Map<string, ChildRequest>();
  for (const [place, { text }] of items.entries()) {
    const turn = { item: text, index: String(place) };
    const scope = addItem(new Scope(resolved.evaluator.scope), action.as, turn);
    const key =
      action.key === undefined ? turn.index : await evaluateText(action.key, { ...resolved.evaluator, scope });
    if (requests.has(key))
      throw new UserError(`two items of foreach have the key "${key}"; choose a key that tells them apart`);
    requests.set(key, childRequest(flow, [], { ...turn, key, inputs }, resolved));
  }
  return [...requests.values()];
}

async function collected({ collect }: Loop, run: RunFacts, resolved: ResolvedStep): Promise<JsonObject> {
  if (Object.keys(collect).length === 0) return {};
  const setup = await resolved.setups.peek(run);
  if (setup.fault !== undefined) throw setup.fault;
  const scope = await scopeAfterAll(setup, mentionsIn(JSON.stringify(collect)), "all", resolved);
  return evaluateObject(collect, { ...resolved.evaluator, scope });
}

async function finish(action: Loop, children: ChildRecord[], resolved: ResolvedStep): Promise<ActionResult> {
  const runs = children.map(({ run }) => run);
  const items: JsonObject[] = [];
  const outputs: JsonObject[] = [];
  for (const [index, run] of runs.entries()) {
    const key = await resolved.setup.vault.unseal(String(run.parent?.inherited.key), resolved.setups.findSecretOwner);
    const values = isSuccess(run.status) ? await collected(action, run, resolved) : undefined;
    items.push({ index, key, status: run.status, outputs: values ?? {} });
    if (values) outputs.push(values);
  }
  printJson({ summary: summaryOf(runs), items, outputs }, resolved);
  return resultOfChildren(children, resolved);
}

/** Runs the inner steps of a `foreach` as one child run for each item. */
export async function loop(action: Loop, resolved: ResolvedStep): Promise<ActionResult | ChildrenResult> {
  if (resolved.context.claim.step.collecting)
    return collectChildren(resolved, (children) => finish(action, children, resolved));
  const children = await requestsOf(action, resolved);
  return children.length === 0
    ? finish(action, [], resolved)
    : { kind: "children", children, maxConcurrent: action.maxConcurrent, timeoutMs: resolved.step.timeoutMs };
}
