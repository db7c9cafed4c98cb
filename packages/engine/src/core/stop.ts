import { type Failure, hasEnded } from "@millrace/model";
import type { Children, StopCause } from "../store/schema.ts";
import type { Draft } from "./draft.ts";
import { closeStep, type Ending } from "./graph.ts";
import { conclude, endRun } from "./lifecycle.ts";
import { type Conclusion, RUN_TIMEOUT } from "./outcome.ts";
import type { LinkedStep, Step } from "./state.ts";

// Pausing and stopping a run. Both reach its children too.

function openSteps(draft: Draft): LinkedStep[] {
  return draft.allSteps(({ status }) => !hasEnded(status));
}

function tellChildren(draft: Draft, kind: "pause" | "resume"): void {
  for (const { children } of openSteps(draft)) for (const id of children?.running ?? []) draft.send(id, { kind });
}

/** Running steps finish, and nothing starts. Jobs that are out are turned away when they are used. */
export function pause(draft: Draft): void {
  draft.setRunStatus("paused");
  tellChildren(draft, "pause");
}

export function resume(draft: Draft): void {
  const { run } = draft;
  if (run.status !== "paused") return;
  draft.setRunStatus(run.admitted && run.startedAt !== null ? "running" : "queued");
  tellChildren(draft, "resume");
}

/** Whether a stop of its run applies to this step. Closing hooks and notifications are what a stop leads to. */
export function isStopping({ run }: Draft, step: Step): boolean {
  return run.stopping !== null && run.phase !== "closing" && step.role !== "notice";
}

/** How a stop ends a step that had started. */
export function stoppedEnding({ run }: Draft): Ending {
  if (run.stopping === "timeout") return { status: "failed", error: RUN_TIMEOUT };
  return run.stopping === "concluded" ? { status: "cancelled" } : { status: "aborted", terminationReason: "aborted" };
}

/** Asks a step's worker to stop it. The row makes that certain, and the notification makes it quick. */
function requestStop(draft: Draft, step: Step, force: boolean): void {
  const attempt = draft.openAttemptOf(step);
  if (!attempt) return;
  attempt.stop ??= draft.run.stopping === "timeout" && isStopping(draft, step) ? "timeout" : "stopped";
  attempt.force ||= force;
  draft.effects.workerIds.add(attempt.workerId);
}

/** Stops the children that are running, and drops those whose turn has not come. */
export function stopChildren(draft: Draft, step: Step, stopped: Children["stopped"], force: boolean): void {
  const { children } = step;
  if (!children) return;
  for (const id of [...children.running, ...children.due]) draft.send(id, { kind: "stop", force });
  if (children.unmade && step.attemptId) draft.effects.childRequests.set(step.attemptId, null);
  step.children = { ...children, due: [], unmade: undefined, stopped };
}

function stopStep(draft: Draft, step: Step, force: boolean): void {
  const { stopsAtOnce } = draft.run.rules;
  const isBusy = step.status === "running" || step.children !== null;
  if (step.status === "running") requestStop(draft, step, force);
  stopChildren(draft, step, "run", force);
  if (isBusy && !stopsAtOnce) return;
  closeStep(draft, step, step.starts > 0 || stopsAtOnce ? stoppedEnding(draft) : { status: "cancelled" });
}

interface StopOptions {
  /** Its steps are killed at once, and so are its closing hooks. */
  force?: boolean;
  /** The call that is running is left to finish. */
  sparesCall?: boolean;
}

/** Stops an active run, and returns how many running steps it told to stop. */
export function stop(draft: Draft, cause: StopCause, { force = false, sparesCall }: StopOptions = {}): number {
  const { run } = draft;
  resume(draft);
  if (run.phase === "resting") Object.assign(run, { phase: "main", outcome: null, error: null });
  if (run.phase !== "closing") {
    run.stopping ??= cause;
    if (cause === "stopped") run.terminationReason = "aborted";
  }
  const isSpared = ({ role, status }: Step): boolean => sparesCall === true && role === "call" && status === "running";
  const steps = openSteps(draft).filter((step) => (force || isStopping(draft, step)) && !isSpared(step));
  const running = steps.filter(({ status }) => status === "running").length;
  const hasBegun = run.admitted && run.startedAt !== null;
  for (const step of steps) stopStep(draft, step, force);
  // A run that never began has nothing to clean up.
  if (!hasBegun && run.openSteps === 0) {
    run.outcome ??= "aborted";
    endRun(draft);
  }
  return running;
}

/** Stops a run whose outcome is known already, as when its flow has failed or has ended it. */
export function stopAs(draft: Draft, conclusion: Conclusion, options?: StopOptions): void {
  conclude(draft, conclusion);
  stop(draft, "concluded", options);
}

/** Fails a run without its hooks, because it has nowhere to run them. */
export function abandon(draft: Draft, error: Failure): void {
  const { run } = draft;
  resume(draft);
  run.stopping = "concluded";
  for (const step of openSteps(draft)) {
    stopChildren(draft, step, "run", false);
    closeStep(draft, step, step.starts > 0 ? { status: "failed", error } : { status: "cancelled" });
  }
  conclude(draft, { outcome: "failed", error });
  endRun(draft);
}
