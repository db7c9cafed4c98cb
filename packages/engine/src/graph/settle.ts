import { type EndedStepStatus, isSuccess } from "@millrace/model";
import { loadDependants, loadLinked } from "../state/load.ts";
import type { Step } from "../state/rows.ts";
import type { RunState } from "../state/run-state.ts";

export type Ending = { status: EndedStepStatus } & Partial<Step>;

/** What an ended step means for one that waits for it. Calls only take turns, so any end of theirs will do. */
export function effectOf(above: Step): "pass" | "skip" | "block" {
  if (isSuccess(above.status) || above.tolerated || above.role === "call") return "pass";
  return above.status === "skipped" ? "skip" : "block";
}

export function blockedBy({ run }: RunState, above: Step): Ending {
  const message = `it did not run, because its dependency "${above.key}" failed`;
  return {
    status: run.rules.kind === "called" ? "failed" : "aborted",
    error: { reason: "dependency_failed", failed_step: above.key, message },
  };
}

/** Ends a step and leaves its dependants as they are, for a caller that ends them all. */
export function closeStep(state: RunState, step: Step, ending: Ending): void {
  state.move(step, { question: null, brood: null, collecting: false, endedAt: state.now, ...ending });
}

export function makeReady(state: RunState, step: Step): void {
  state.move(step, { status: "ready", dueAt: state.now });
}

/** Ends a step and counts its dependants down. Those that it blocks or skips end too, and so on. */
export async function endStep(state: RunState, first: Step, ending: Ending): Promise<void> {
  closeStep(state, first, ending);
  const ended = [first];
  for (const above of ended) {
    const effect = effectOf(above);
    const followers = new Set(effect === "skip" ? (await loadLinked(state, above)).followers : []);
    for (const step of await loadDependants(state, above)) {
      if (step.status !== "pending") continue;
      step.unmet -= 1;
      // A skip waits for the other dependencies, so that a failure among them wins whichever came first.
      step.skips ||= effect === "skip" && !followers.has(step.id);
      if (effect !== "block" && step.unmet > 0) continue;
      if (effect !== "block" && !step.skips) makeReady(state, step);
      else {
        closeStep(state, step, effect === "block" ? blockedBy(state, above) : { status: "skipped" });
        ended.push(step);
      }
    }
  }
}

/** Lets a pending step go on, if it waits for nothing more. */
export async function release(state: RunState, step: Step): Promise<void> {
  if (step.status !== "pending" || step.unmet > 0) return;
  if (step.skips) await endStep(state, step, { status: "skipped" });
  else makeReady(state, step);
}
