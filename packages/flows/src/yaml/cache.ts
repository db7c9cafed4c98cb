import type { Step } from "../definition.ts";
import type { Report } from "./report.ts";
import type { BuiltStep } from "./step.ts";

/** Why an earlier result cannot stand in for this step, with the cure. */
function whyUncacheable({ action, question, repeat }: Step, isRouter: boolean): string | undefined {
  if (action.kind === "child" || action.kind === "enqueue")
    return "starts another flow; put it on the steps of that flow";
  if (action.kind === "foreach") return 'has "foreach"; put it on the inner steps';
  if (question) return "waits for a person; move the work to a step of its own, and put it there";
  if (repeat) return "has a repeat policy, since each pass must run; remove one of the two";
  return isRouter ? "is a router, which has no result to keep; remove it" : undefined;
}

export function checkCache({ step, written, routing }: BuiltStep, report: Report): void {
  const why = step.cache && whyUncacheable(step, routing !== undefined);
  if (why) report.error(written.keys.cache ?? written.node, `"cache" cannot be on a step that ${why}`);
}
