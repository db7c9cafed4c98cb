import type { Failure } from "@millrace/model";
import { backoffMs, type DeclaredRules, type Hook, hasEnded, isSuccess, type Outcome } from "@millrace/model";
import { closeStep, release } from "../graph/settle.ts";
import { rewire } from "../graph/wire.ts";
import { loadByKeys, loadOpenSteps, loadStages, loadStep } from "../state/load.ts";
import { addStep, resetStep } from "../state/make.ts";
import type { Step } from "../state/rows.ts";
import type { RunState } from "../state/run-state.ts";
import { endRun } from "./end-run.ts";
import { judgeSteps } from "./judge.ts";

// The life of a run whose steps are known beforehand: opening steps, the main stage, closing steps.

/** Starts a handler or its like. One that has run before keeps its row, and so its earlier attempts. */
export async function startSideStep(state: RunState, side: Hook): Promise<Step> {
  const [known] = await loadByKeys(state, [side.key], side.role);
  if (known && !hasEnded(known.status)) return known;
  if (known) resetStep(state, known);
  const step = known ?? addStep(state, { role: side.role, key: side.key, onWorkerLost: side.onWorkerLost });
  await release(state, step);
  return step;
}

function conclude({ run }: RunState, outcome: Outcome, error?: Failure): void {
  run.outcome = outcome;
  run.error ??= error ?? null;
}

function blame(reason: string, step: Step): Failure {
  const cause = step.error?.message ?? "it failed";
  return { reason, step: step.key, message: step.role === "prepare" ? cause : `${step.key} failed: ${cause}` };
}

/** What the end of an opening or closing step means for the run. */
function absorb(state: RunState, step: Step): void {
  const { run } = state;
  if (step.role === "prepare") {
    run.unprepared = !isSuccess(step.status) && step.status !== "skipped";
    if (run.stopping) return;
    if (run.unprepared) conclude(state, "failed", blame("preparation_failed", step));
    if (step.status === "skipped") {
      conclude(state, "aborted");
      run.terminationReason = "preconditions";
    }
  } else if (step.role === "handler" && step.status === "failed" && !step.tolerated) {
    if (run.phase === "opening" && !run.stopping) conclude(state, "aborted", blame("init_failed", step));
    if (run.outcome === "succeeded") conclude(state, "failed", blame("handler_failed", step));
  }
}

async function openMain(state: RunState): Promise<void> {
  const { run } = state;
  run.phase = "main";
  if (run.outcome === null && run.stopping === null) return rewire(state);
  for (const step of await loadOpenSteps(state)) closeStep(state, step, { status: "cancelled" });
}

/** Ends the main stage. Returns false if the run is to be tried again first. */
async function closeMain(state: RunState, { retry }: DeclaredRules): Promise<boolean> {
  const { run } = state;
  if (run.outcome === null) {
    const { outcome, error } = await judgeSteps(state);
    conclude(state, outcome, error);
  }
  for (const stage of await loadStages(state)) {
    Object.assign(stage, { status: isSuccess(run.outcome ?? "") ? "succeeded" : "failed", endedAt: state.now });
  }
  if (run.outcome === "failed" && retry && run.retries < retry.limit && run.stopping !== "stopped") {
    const waitMs = backoffMs(retry, run.retries);
    Object.assign(run, { retries: run.retries + 1, nextStartAt: state.now + waitMs, phase: "resting", stopping: null });
    state.note("warn", `The run failed; retry ${run.retries} of ${retry.limit} follows in ${waitMs / 1000} s`);
    state.remind(run.id, { kind: "retry", round: run.round }, waitMs);
    return false;
  }
  Object.assign(run, { phase: "closing", cursor: 0, stepsOutcome: run.outcome });
  return true;
}

function nextClosing({ run }: RunState, { closing }: DeclaredRules): Hook | undefined {
  for (const step of closing.slice(run.cursor)) {
    run.cursor += 1;
    // A failed `success` handler does not call `failure`, but the mail tells of it.
    const outcome = step.role === "handler" ? run.stepsOutcome : run.outcome;
    if (outcome && step.when.includes(outcome) && !(run.unprepared && step.role === "handler")) return step;
  }
  return undefined;
}

export async function advanceDeclared(state: RunState, rules: DeclaredRules): Promise<void> {
  const { run } = state;
  const current = await loadStep(state, run.currentStepId);
  if (current && !hasEnded(current.status)) return;
  if (current) absorb(state, current);
  run.currentStepId = null;

  let next: Hook | undefined;
  if (run.phase === "opening") {
    next = run.outcome === null && run.stopping === null ? rules.opening[run.cursor] : undefined;
    if (next) run.cursor += 1;
    else await openMain(state);
  }
  if (run.phase === "main" && (run.openSteps > 0 || run.status === "paused" || !(await closeMain(state, rules))))
    return;
  if (run.phase === "closing") next = nextClosing(state, rules);

  if (next) run.currentStepId = (await startSideStep(state, next)).id;
  else if (run.phase === "closing" && run.status !== "paused") endRun(state, run.outcome ?? "failed");
}
