import type { Json, Outcome } from "@millrace/model";
import type { AttemptRow } from "../db/schema.ts";
import { loadAttempt } from "../state/load.ts";
import type { Step } from "../state/rows.ts";
import type { RunState } from "../state/run-state.ts";

/** `error` does not replace one that the flow has set. */
export function endRun(state: RunState, outcome: Outcome, error: Json = null): void {
  const { run } = state;
  Object.assign(run, { status: outcome, outcome, endedAt: state.now, error: run.error ?? error });
  if (run.queue !== null) state.changes.outbox.queues.add(run.queue);
  if (run.parentId !== null && run.parentStepId !== null) {
    state.remind(run.parentId, { kind: "child-ended", childId: run.id, stepId: run.parentStepId });
  }
}

/** Asks a step's worker to stop it. The row makes that certain, and the notification quick. */
export async function requestStop(
  state: RunState,
  step: Step,
  stop: AttemptRow["stop"],
  force: boolean,
): Promise<void> {
  const attempt = await loadAttempt(state, step.attemptId);
  if (attempt?.status !== "running") return;
  attempt.stop ??= stop;
  attempt.force ||= force;
  state.changes.outbox.workerIds.add(attempt.workerId);
}

/** Makes an ended or paused run an active one. An ended one goes back through its queue. */
export function reviveRun(state: RunState): void {
  const { run } = state;
  if (run.endedAt !== null) {
    Object.assign(run, { admitted: false, queuedAt: state.now, workerId: null, seat: null, attached: false });
  }
  Object.assign(run, {
    status: "queued",
    round: run.round + 1,
    endedAt: null,
    error: null,
    outcome: null,
    stepsOutcome: null,
    stopping: null,
    terminationReason: null,
    deadlineAt: null,
  } satisfies Partial<typeof run>);
}
