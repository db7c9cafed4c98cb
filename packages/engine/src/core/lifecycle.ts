import { backoffMs, type Failure, type Hook, hasEnded, isSuccess, type ScriptSpec } from "@millrace/model";
import type { Draft } from "./draft.ts";
import { addStep, closeStep, release, restartStep, rewire } from "./graph.ts";
import { type Conclusion, outcomeOfStages, runOutcome, STEPS_UNFINISHED, wasStopped } from "./outcome.ts";
import type { Stage, Step } from "./state.ts";

// Every run goes through the same phases: its opening hooks, its stages, and its closing hooks.
// Between two tries of the whole run it rests.

/** Starts a handler or its like. One that has run before keeps its row, and so its earlier attempts. */
export function startHook(draft: Draft, { key, role, onWorkerLost }: Hook): Step {
  const [known] = draft.stepsByKey([key], role);
  if (known && !hasEnded(known.status)) return known;
  if (known) restartStep(draft, known);
  const step = known ?? addStep(draft, { key, role, onWorkerLost });
  release(draft, step);
  return step;
}

/** Adds a call of the flow. `recovering` names the failures from which it follows. */
export function addCall(draft: Draft, spec: Extract<ScriptSpec, { kind: "call" }>, recovering: string[]): void {
  const { run } = draft;
  const call = addStep(draft, { role: "call", key: `call-${run.stepCount + 1}`, name: "flow.sh", spec, recovering });
  run.calls = [...run.calls, call.id];
}

/** The calls of one run never overlap, so a call keeps its turn until its process has ended. */
function startNextCall(draft: Draft): void {
  const { run } = draft;
  let call = draft.step(run.calls[0]);
  while (call && hasEnded(call.status) && !call.live) {
    run.calls = run.calls.slice(1);
    call = draft.step(run.calls[0]);
  }
  if (call) release(draft, call);
}

function endStage(draft: Draft, stage: Stage): void {
  const { run } = draft;
  const succeeded = stage.openSteps === 0 && isSuccess(outcomeOfStages(draft, [stage]).outcome);
  stage.status = succeeded ? "succeeded" : "failed";
  stage.endedAt = draft.now;
  if (!succeeded) stage.terminationReason = run.terminationReason;
  if (!run.rules.callsFlow || run.stopping || stage.retired) return;
  if (!succeeded) {
    // A recovery could end the run as a success, with the steps of an earlier stop left undone.
    if (draft.allSteps((step) => step.stageId === stage.id && wasStopped(step)).length > 0) return;
    stage.failureId = draft.inputs.newId();
    addCall(draft, { kind: "call", failedStage: stage.name }, [...stage.recovering, stage.failureId]);
  } else if (!stage.final) {
    addCall(draft, { kind: "call", completedStage: stage.name }, stage.recovering);
  }
}

function endFinishedStages(draft: Draft): void {
  for (const stage of draft.stages.filter(({ endedAt, openSteps }) => endedAt === null && openSteps === 0))
    endStage(draft, stage);
}

/** An error that the run has already, such as one that its flow has set, is kept. */
export function conclude({ run }: Draft, { outcome, error }: Conclusion): void {
  run.outcome = outcome;
  run.error ??= error ?? null;
}

/** Ends the run with the outcome that it has come to, whatever hooks it has left. */
export function endRun(draft: Draft): void {
  const { run } = draft;
  endFinishedStages(draft);
  draft.setRunStatus(run.outcome ?? "failed");
  run.endedAt = draft.now;
  tellParent(draft, "child-ended");
}

export function tellParent(draft: Draft, kind: "child-ended" | "child-resumed"): void {
  const { id, parentId, parentStepId, batch } = draft.run;
  if (parentId && parentStepId) draft.send(parentId, { kind, childId: id, stepId: parentStepId, batch: batch ?? 0 });
}

function hookFailed(reason: string, { key, role, error }: Step): Failure {
  const cause = error?.message ?? "it failed";
  return { reason, step: key, message: role === "prepare" ? cause : `${key} failed: ${cause}` };
}

/** Applies what the end of an opening or closing hook means for the run. */
function afterHook(draft: Draft, hook: Step): void {
  const { run } = draft;
  if (run.phase === "opening" && run.stopping) return;
  if (hook.role === "prepare" && hook.status === "skipped") {
    conclude(draft, { outcome: "aborted" });
    run.terminationReason = "preconditions";
  } else if (hook.role === "prepare" && !isSuccess(hook.status)) {
    conclude(draft, { outcome: "failed", error: hookFailed("preparation_failed", hook) });
  } else if (hook.role === "handler" && hook.status === "failed" && !hook.tolerated) {
    if (run.phase === "opening") conclude(draft, { outcome: "aborted", error: hookFailed("init_failed", hook) });
    if (run.outcome === "succeeded") conclude(draft, { outcome: "failed", error: hookFailed("handler_failed", hook) });
  } else if (hook.role === "handler" && wasStopped(hook) && isSuccess(run.outcome ?? "failed")) {
    conclude(draft, { outcome: "aborted" });
    run.terminationReason = "aborted";
  }
}

/** Whether the opening or closing hook that was started last is still open. */
function waitsForHook(draft: Draft): boolean {
  const hook = draft.step(draft.run.hookId);
  if (hook && !hasEnded(hook.status)) return true;
  if (hook) afterHook(draft, hook);
  draft.run.hookId = null;
  return false;
}

function advanceOpening(draft: Draft): void {
  const { run } = draft;
  const goesOn = run.outcome === null && run.stopping === null;
  const hook = goesOn ? run.rules.opening[run.cursor] : undefined;
  if (hook) {
    run.cursor += 1;
    run.hookId = startHook(draft, hook).id;
    return;
  }
  run.phase = "main";
  if (goesOn) rewire(draft);
  else
    for (const step of draft.allSteps(({ status }) => status === "pending"))
      closeStep(draft, step, { status: "cancelled" });
}

/** Whether the run must wait for a step, or for a resume, before it can go to its next phase. */
function isHeld({ run }: Draft): boolean {
  // The call that ended its own run is left to finish.
  const waitsForSteps = !(run.stopping && run.rules.stopsAtOnce);
  return run.status === "paused" || (run.openSteps > 0 && waitsForSteps);
}

/** Plans the next try of a failed run, if its rules allow one. */
function restsBeforeRetry(draft: Draft, error: Failure | undefined): boolean {
  const { run } = draft;
  const { retry } = run.rules;
  const hasFailed =
    run.outcome === "failed" && run.terminationReason !== "aborted" && error?.reason !== STEPS_UNFINISHED;
  if (!hasFailed || !retry || run.retries >= retry.limit) return false;
  const waitMs = backoffMs(retry, run.retries);
  Object.assign(run, { phase: "resting", retries: run.retries + 1, nextStartAt: draft.now + waitMs, stopping: null });
  draft.log("warn", `The run failed; retry ${run.retries} of ${retry.limit} follows in ${waitMs / 1000} s`);
  draft.send(run.id, { kind: "retry", round: run.round }, draft.now + waitMs);
  return true;
}

function advanceMain(draft: Draft): void {
  const { run } = draft;
  endFinishedStages(draft);
  startNextCall(draft);
  if (isHeld(draft)) return;
  const conclusion = run.outcome === null ? runOutcome(draft) : { outcome: run.outcome };
  conclude(draft, conclusion);
  if (restsBeforeRetry(draft, conclusion.error)) return;
  Object.assign(run, { phase: "closing", cursor: 0, stepsOutcome: run.outcome });
}

function advanceClosing(draft: Draft): void {
  const { run } = draft;
  for (const hook of run.rules.closing.slice(run.cursor)) {
    run.cursor += 1;
    // A failed `success` handler does not call `failure`, but the mail tells of it.
    const outcome = hook.role === "handler" ? run.stepsOutcome : run.outcome;
    if (!outcome || !hook.when.includes(outcome)) continue;
    run.hookId = startHook(draft, hook).id;
    return;
  }
  if (!isHeld(draft)) endRun(draft);
}

/** Takes the run through as many phases as it can go now. */
export function advancePhases(draft: Draft): void {
  const { run } = draft;
  if (waitsForHook(draft)) return;
  if (run.phase === "opening") advanceOpening(draft);
  if (run.phase === "main") advanceMain(draft);
  if (run.phase === "closing") advanceClosing(draft);
}
