import { isSuccess, type Json, type JsonObject, Refusal } from "@millrace/model";
import type { Draft } from "./draft.ts";
import { closeStep, endStep, requireStep, rewire, withdrawSteps } from "./graph.ts";
import { WrongRunState, wrongStepState } from "./refusals.ts";
import type { Step } from "./state.ts";
import { pause, resume, stop, stopAs } from "./stop.ts";
import { withAllBelow } from "./topology.ts";

// What operators and scripts ask of a run, apart from retries and stages.

/** Who asks for a change. */
export interface Caller {
  /** A name for the run's log. */
  actor?: string;
  /** The attempt whose token was used. Once it has been superseded, it may change nothing. */
  attemptId?: string;
  /** It is the same for each repeat of one request, so that a commit whose answer was lost is not made twice. */
  requestId?: string;
}

export function by({ actor }: Caller): string {
  return actor ? ` by ${actor}` : "";
}

export interface StopRequest {
  force?: boolean;
  /** The stop is refused if the run has started. */
  onlyIfQueued?: boolean;
}

export interface Stopped {
  /** How many running steps were told to stop. */
  stoppedSteps: number;
  alreadyAborted: boolean;
}

export function stopRun(draft: Draft, { force, onlyIfQueued }: StopRequest, caller: Caller): Stopped {
  const { status, endedAt } = draft.run;
  if (onlyIfQueued && status !== "queued") throw new WrongRunState(status, "take it out of its queue");
  if (status === "aborted") return { stoppedSteps: 0, alreadyAborted: true };
  if (endedAt !== null) throw new WrongRunState(status, "abort");
  const isTooLate = draft.run.phase === "closing" && !force;
  if (isTooLate) draft.log("info", `Stop requested${by(caller)}; the steps have ended, and the handlers go on`);
  else draft.log("info", `Run aborted${by(caller)}${force ? ", with force" : ""}`);
  return { stoppedSteps: stop(draft, "stopped", { force }), alreadyAborted: false };
}

export function pauseRun(draft: Draft, _request: object, caller: Caller): void {
  const { status, stopping } = draft.run;
  if (status !== "queued" && status !== "running") throw new WrongRunState(status, "pause");
  if (stopping) throw new Refusal("invalid", "RUN_STATE", "cannot pause: the run is stopping");
  pause(draft);
  draft.log("info", `Run paused${by(caller)}`);
}

export function resumeRun(draft: Draft, _request: object, caller: Caller): void {
  const { status } = draft.run;
  if (status === "waiting") throw new WrongRunState(status, "resume a run that waits for an answer");
  if (status !== "paused") throw new WrongRunState(status, "resume");
  resume(draft);
  draft.log("info", `Run resumed${by(caller)}`);
}

export interface Mark {
  key: string;
  status: "succeeded" | "failed";
}

/** Overrides a step's result in an ended run, so that a retry passes over it, or runs it and what follows. */
export function markStep(draft: Draft, { key, status }: Mark, caller: Caller): void {
  const { run } = draft;
  const step = requireStep(draft, key);
  if (run.endedAt === null) throw new WrongRunState(run.status, "mark a step before the run has ended");
  const message = `marked as ${status}${by(caller)}`;
  const error = status === "failed" ? { reason: "marked", message } : null;
  draft.updateStep(step, { status, error, tolerated: false, terminationReason: null });
  draft.log("info", `Step ${message}`, step);
  if (status === "succeeded") return;
  const stage = draft.stageOf(step);
  if (stage) stage.status = "failed";
  if (!isSuccess(run.status)) return;
  draft.setRunStatus("failed");
  run.outcome = "failed";
  run.error = { reason: "step_failed", step: key, message: `step "${key}" was ${message}` };
}

export interface Answer {
  key: string;
  decision: "approve" | "reject" | "push-back";
  /** The caller has checked them against the question's fields. */
  values: Record<string, string>;
  reason?: string;
}

function pushBack(draft: Draft, step: Step, rewindTo: string): void {
  const again = withAllBelow(draft.graph(), [requireStep(draft, rewindTo), step]);
  withdrawSteps(draft, again, "rejected", "push back");
  rewire(draft);
}

/** Takes a person's answer to a step that waits for one. */
export function answerStep(draft: Draft, { key, decision, values, reason }: Answer, caller: Caller): void {
  const step = requireStep(draft, key);
  const { question } = step;
  if (!question) throw wrongStepState(`step "${key}" is not waiting for an answer`);
  const why = `${by(caller)}${reason ? `: ${reason}` : ""}`;
  if (decision === "approve") {
    const outputs = { ...step.outputs, [question.into]: { ...step.outputs?.[question.into], ...values } };
    endStep(draft, step, { status: "succeeded", outputs });
    draft.log("info", `Step approved${why}`, step);
  } else if (decision === "reject") {
    closeStep(draft, step, { status: "rejected", error: { reason: "rejected", message: `rejected${why}` } });
    draft.run.error ??= { reason: "rejected", step: key, message: `step "${key}" was rejected${why}` };
    stop(draft, "rejected");
    draft.log("info", `Step rejected${why}`, step);
  } else {
    if (question.rewindTo === undefined) throw wrongStepState(`step "${key}" cannot be pushed back`);
    pushBack(draft, step, question.rewindTo);
    draft.log("info", `Step pushed back${why}`, step);
  }
}

/** What a script says about its run. A member that is undefined is left as it is. */
export interface RunPatch {
  name?: string;
  description?: string;
  output?: Json;
  error?: Json;
  /** The status to go to, unless the run has one of `unless` already. */
  status?: { to: "queued" | "running" | "paused" | "succeeded" | "failed"; unless: string[] };
}

export interface StepPatch {
  key: string;
  fields?: JsonObject;
  postedOutput?: Json;
  postedError?: Json;
}

function defined(patch: object): object {
  return Object.fromEntries(Object.entries(patch).filter(([, value]) => value !== undefined));
}

export function patchRun(draft: Draft, { name, description, output, error, status }: RunPatch, caller: Caller): void {
  const { run } = draft;
  Object.assign(run, defined({ name, description, output, error }));
  if (!status || status.unless.includes(run.status)) return;
  const { to } = status;
  if (to === "running" && run.status === "queued") {
    if (run.admitted) draft.setRunStatus(to);
    return;
  }
  if (run.endedAt !== null || (to !== "succeeded" && to !== "failed")) {
    throw new WrongRunState(run.status, "set that status", "conflict");
  }
  if (!run.rules.callsFlow) {
    throw new Refusal("conflict", "RUN_STATE", "the steps of a YAML flow decide its status; abort the run to end it");
  }
  draft.log("info", `Run ended as ${to}${by(caller)}`);
  stopAs(draft, { outcome: to }, { sparesCall: true });
}

/** Returns when the step ended, if it has. */
export function patchStep(draft: Draft, { key, fields, postedOutput, postedError }: StepPatch): number | null {
  return Object.assign(requireStep(draft, key), defined({ fields, postedOutput, postedError })).endedAt;
}
