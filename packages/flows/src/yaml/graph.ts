import { overLimit } from "@millrace/model";
import type { Step } from "../definition.ts";
import { linkBuildSteps } from "./build-graph.ts";
import { checkRewinds, reportCycles } from "./graph-checks.ts";
import { indexSteps, type NamedStep } from "./names.ts";
import type { Order } from "./order.ts";
import { quote } from "./report.ts";
import { matcher } from "./schema/common.ts";
import { conditionOf } from "./schema/conditions.ts";
import type { Scope } from "./scope.ts";
import { type BuiltStep, buildStep } from "./step.ts";
import type { Scalar } from "./tree.ts";

type Linked = NamedStep & BuiltStep;
type Find = (name: Scalar, field: string) => Linked | undefined;

/** Builds steps and what each waits for. */
export function buildGraph(named: NamedStep[], order: Order["kind"], scope: Scope): Step[] {
  const { report } = scope;
  if (!isWithinLimits(named, scope)) return [];
  const all = named.map((entry): Linked => ({ ...entry, ...buildStep(entry.name, entry.written, scope) }));
  const index = indexSteps(all);
  const find: Find = (name, field) =>
    index.get(name.text.trim()) ??
    report.error(
      name,
      `${field} names ${quote(name.text)}, which is not a step${scope.within === "loop" ? " of this loop" : ""}${report.suggest(name.text, index.keys())}`,
    );

  let [above, beside, group]: [string[], string[], number] = [[], [], 0];
  for (const entry of all) {
    if (entry.group !== group) [above, beside, group] = [beside, [], entry.group];
    if (order !== "graph") beside.push(entry.name);
    if (!scope.budget.spend(above.length, "the dependencies between its groups", entry.written.node)) return [];
    link(entry, above, order, find);
  }
  const routed = new Set<Linked>();
  for (const entry of all) route(entry, order, routed, find, scope);
  linkBuildSteps(all, scope);
  reportCycles(all, order !== "graph", report);
  checkRewinds(all, index, report);
  return all.map(({ step }) => step);
}

function isWithinLimits(named: NamedStep[], { limits, report }: Scope): boolean {
  const limit = limits.stepsPerStage < limits.stepsPerRun ? "stepsPerStage" : "stepsPerRun";
  const extra = named[limits[limit]];
  if (extra) report.error(extra.written.node, `${named.length} steps are too many: ${overLimit(limits, limit)}`);
  return extra === undefined;
}

function link({ step, written: { depends } }: Linked, above: string[], order: Order["kind"], find: Find): void {
  if (depends === undefined) {
    step.needs = [...above];
    return;
  }
  const needs = new Set(
    depends.flatMap((name) => (name.text.trim() === "" ? [] : (find(name, "depends")?.name ?? []))),
  );
  const unnamed = needs.size === 0 ? [] : above.filter((name) => !needs.has(name));
  step.needs = order === "implied" ? [...needs] : [...needs, ...unnamed];
  step.follows = order === "implied" ? unnamed : [];
}

/** Each target waits for the router and runs only if the value matches; the steps below it run either way. */
function route(
  { name, routing, written }: Linked,
  order: Order["kind"],
  routed: Set<Linked>,
  find: Find,
  { report }: Scope,
): void {
  if (!routing) return;
  if (order !== "graph") report.error(written.node, 'a router needs "type: graph"');
  for (const [pattern, targets] of routing.routes) {
    const condition = conditionOf(routing.value, matcher(pattern, "this route", report));
    for (const typed of targets) {
      const target = find(typed, "this route");
      if (!target) continue;
      if (routed.has(target)) report.error(typed, `step ${quote(typed.text)} is in two routes; join them with re:A|B`);
      routed.add(target);
      const { step } = target;
      if (!step.needs.includes(name)) step.needs.push(name);
      step.preconditions.push(condition);
      step.continueOn = { ...step.continueOn, skipped: true };
    }
  }
}
