import type { Step } from "../definition.ts";
import { quote, type Report } from "./report.ts";
import type { BuiltStep } from "./step.ts";

// Both walks keep their own stack, since a chain of 10,000 steps would overflow the call stack.

function waitsFor({ needs, follows }: Step): string[] {
  return follows.length === 0 ? needs : [...needs, ...follows];
}

const MAX_NAMES_SHOWN = 12;

export function reportCycles(steps: BuiltStep[], isChain: boolean, report: Report): void {
  const byName = new Map(steps.map((built) => [built.step.name, built]));
  // Steps that share a name would look like a cycle.
  if (byName.size < steps.length) return;
  const done = new Set<BuiltStep>();
  const depths = new Map<BuiltStep, number>();
  const path: { built: BuiltStep; ahead: string[] }[] = [];
  const enter = (built: BuiltStep): void => {
    depths.set(built, path.length);
    path.push({ built, ahead: waitsFor(built.step).toReversed() });
  };
  for (const start of steps) {
    if (!done.has(start)) enter(start);
    for (let top = path.at(-1); top; top = path.at(-1)) {
      const name = top.ahead.pop();
      const next = name === undefined ? undefined : byName.get(name);
      if (!next) {
        done.add(top.built);
        path.pop();
      } else if (!depths.has(next)) enter(next);
      else if (!done.has(next)) {
        const depth = depths.get(next) ?? 0;
        const names = path.slice(depth, depth + MAX_NAMES_SHOWN).map(({ built }) => quote(built.step.name));
        const cycle = [...names, ...(path.length - depth > MAX_NAMES_SHOWN ? ["…"] : []), names[0]].join(" → ");
        const cure = isChain
          ? 'in a chain each step waits for the one above it, so reorder them or write "type: graph"'
          : "remove one of these dependencies";
        report.error(
          next.written.keys.depends ?? next.written.node,
          `steps wait for each other in a cycle: ${cycle}; ${cure}`,
        );
      }
    }
  }
}

/** This limit keeps a file with thousands of approvals fast to read. Past it, targets are not checked. */
const MAX_VISITS = 1_000_000;

/** Turns each `rewindTo` into a name, which must be the step's own or that of a step above it. */
export function checkRewinds(steps: BuiltStep[], index: Map<string, BuiltStep>, report: Report): void {
  let visits = 0;
  for (const { step, written } of steps) {
    if (step.question?.rewindTo === undefined) continue;
    const typed = step.question.rewindTo;
    const target = index.get(typed)?.step.name;
    const above = new Set([step.name]);
    for (const name of above) {
      if (target === undefined || above.has(target) || visits > MAX_VISITS) break;
      for (const need of waitsFor(index.get(name)?.step ?? step)) {
        above.add(need);
        visits += 1;
      }
    }
    step.question.rewindTo = target;
    if (target !== undefined && (above.has(target) || visits > MAX_VISITS)) continue;
    const hint = target === undefined ? report.suggest(typed, index.keys()) : "";
    report.error(
      written.approval?.rewindTo ?? written.node,
      `rewind_to ${quote(typed)} must name this step or one that it waits for${hint}`,
    );
  }
}
