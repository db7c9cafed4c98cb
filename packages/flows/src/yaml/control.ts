import type { Field, GivenParam } from "@millrace/model";
import { overLimit } from "@millrace/model";
import type { Action, Items, Step } from "../definition.ts";
import { quote } from "./report.ts";
import { type approval, itemValue } from "./schema/control.ts";
import type { ValueOf } from "./schema/shape.ts";
import { steps, type WrittenStep } from "./schema/step.ts";
import type { Scope } from "./scope.ts";
import type { List, Scalar } from "./tree.ts";

const DEFAULT_CONCURRENCY = 10;

function itemsOf(written: Scalar | List | undefined, { limits, report }: Scope): Items {
  if (written?.kind !== "list") return written?.text ?? [];
  if (written.items.length > limits.parallelItems) {
    report.error(written, `${written.items.length} items are too many: ${overLimit(limits, "parallelItems")}`);
  }
  return written.items.map(itemValue);
}

export function childAction(flow: string, params: GivenParam[] | undefined, step: WrittenStep, scope: Scope): Action {
  if (flow.trim() === "") scope.report.error(step.node, "this step calls a flow, but does not name it");
  const child = { kind: "child", flow: flow.trim(), params: params?.length ? params : undefined } as const;
  if (!step.parallel) return child;
  const { items, maxConcurrent = step.maxConcurrent ?? DEFAULT_CONCURRENCY } = step.parallel;
  for (const item of items?.kind === "list" ? items.items : []) {
    if (item.kind === "list")
      scope.report.error(item, "an item of parallel must be text, a number or a map, but is a list");
  }
  return { ...child, parallel: { items: itemsOf(items, scope), maxConcurrent } };
}

export function foreachAction(name: string, step: WrittenStep, scope: Scope): Action {
  const {
    items,
    steps: inner,
    as = "item",
    key,
    maxConcurrent = DEFAULT_CONCURRENCY,
    collect = {},
    keys,
  } = step.foreach ?? {};
  if (keys?.as && (!/^[A-Za-z]\w*$/.test(as) || as === "index" || as === "key")) {
    scope.report.error(
      keys.as,
      `foreach.as ${quote(as)} must be a name of letters, digits and "_", other than index and key`,
    );
  }
  const written = (inner && steps.read(inner, "foreach.steps", scope.report)) ?? { groups: [], isMap: false };
  const part = scope.addLoop(name, written);
  return { kind: "foreach", part, items: itemsOf(items, scope), as, key, maxConcurrent, collect };
}

/** `rewindTo` is as it was written, and becomes a name once all steps have theirs. */
export function approvalQuestion(written: ValueOf<typeof approval>, { report, within }: Scope): Step["question"] {
  const { prompt = "", input = [], required = [], rewindTo, node } = written;
  if (within === "handler") report.error(node, "a handler cannot wait for an approval; make it a step");
  const names = new Set(input.map(({ text }) => text));
  for (const name of required) {
    if (!names.has(name.text))
      report.error(name, `the required input ${quote(name.text)} is not in "input"; add it there`);
  }
  const requiredNames = new Set(required.map(({ text }) => text));
  const fields = [...names].map((name): Field => ({ name, type: "string", required: requiredNames.has(name) }));
  return { prompt, fields, into: "variables", rewindTo: rewindTo?.text };
}
