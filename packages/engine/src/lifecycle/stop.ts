import type { StopCause } from "../db/schema.ts";
import { closeStep, type Ending } from "../graph/settle.ts";
import { loadAttempt, loadOpenSteps, loadStages } from "../state/load.ts";
import type { Step } from "../state/rows.ts";
import type { RunState } from "../state/run-state.ts";
import { cutShort } from "./called.ts";
import { endRun, requestStop } from "./end-run.ts";

/** Whether a stop of its run applies to this step. Closing steps and notifications are what a stop leads to. */
export function isStopping({ run }: RunState, step: Step): boolean {
  return run.stopping !== null && run.phase !== "closing" && step.role !== "notice";
}

export function stoppedEnding({ run }: RunState): Ending {
  if (run.stopping !== "timeout") return { status: "aborted", terminationReason: "aborted" };
  return { status: "failed", error: { reason: "timeout", message: "the run took longer than its timeout" } };
}

/** Ends a step that has no process, along with an attempt that was waiting for something. */
export async function dropStep(state: RunState, step: Step, ending: Ending): Promise<void> {
  const attempt = step.starts > 0 ? await loadAttempt(state, step.attemptId) : undefined;
  if (attempt?.status === "waiting") Object.assign(attempt, { status: ending.status, endedAt: state.now });
  closeStep(state, step, ending);
}

export function stopChildren(state: RunState, { brood }: Step, force: boolean): void {
  for (const id of [...(brood?.running ?? []), ...(brood?.due ?? [])]) state.remind(id, { kind: "stop", force });
}

/** Ends a declared run without its handlers, because it never began or has nowhere to run them. */
export async function abandon(state: RunState, ending: Ending): Promise<void> {
  for (const step of await loadOpenSteps(state)) {
    stopChildren(state, step, false);
    await dropStep(state, step, step.starts > 0 ? ending : { status: "cancelled" });
  }
  for (const stage of await loadStages(state)) {
    if (stage.endedAt === null) Object.assign(stage, { status: "failed", endedAt: state.now });
  }
  endRun(state, ending.status === "aborted" ? "aborted" : "failed", ending.error);
}

async function stopDeclared(state: RunState, cause: StopCause, force: boolean): Promise<number> {
  const { run } = state;
  if (run.phase !== "closing" && cause === "stopped") run.terminationReason = "aborted";
  if (run.startedAt === null || !run.admitted) {
    await abandon(state, { status: "aborted" });
    return 0;
  }
  if (run.status === "paused") run.status = "running";
  if (run.phase === "resting") Object.assign(run, { phase: "main", outcome: null, error: null });
  if (run.phase !== "closing") run.stopping ??= cause;

  let stopped = 0;
  for (const step of await loadOpenSteps(state)) {
    const stops = isStopping(state, step);
    if (step.status === "running" && (stops || force)) {
      await requestStop(state, step, cause === "timeout" ? cause : "stopped", force);
      stopped += 1;
    } else if (step.brood && (stops || force)) {
      stopChildren(state, step, force);
      step.brood = { ...step.brood, due: [] };
    } else if (stops || force) {
      await dropStep(state, step, step.starts > 0 ? stoppedEnding(state) : { status: "cancelled" });
    }
  }
  return stopped;
}

/** Stops an active run, and returns how many running steps it told to stop. */
export function stop(state: RunState, cause: StopCause, force: boolean): Promise<number> {
  return state.run.rules.kind === "called" ? cutShort(state, "aborted", { force }) : stopDeclared(state, cause, force);
}
