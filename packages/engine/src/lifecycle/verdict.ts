import type { AttemptResult, AttemptStatus, EndResult, Failure } from "@millrace/model";
import { overLimit } from "@millrace/model";
import type { AttemptRow } from "../db/schema.ts";
import { issueTicket } from "../graph/dispatch.ts";
import { endStep, makeReady, release } from "../graph/settle.ts";
import type { Step } from "../state/rows.ts";
import type { RunState } from "../state/run-state.ts";
import { cutShort } from "./called.ts";
import { awaitChildren } from "./children.ts";
import { startSideStep } from "./declared.ts";
import { isStopping, stoppedEnding } from "./stop.ts";

function failure(error: Failure, tolerated = false): EndResult {
  return { kind: "end", status: "failed", error, tolerated };
}

function closeAttempt(state: RunState, attempt: AttemptRow, verdict: AttemptResult): void {
  const waits = verdict.kind === "children" || verdict.kind === "question";
  const status: AttemptStatus = waits ? "waiting" : "status" in verdict ? verdict.status : verdict.kind;
  Object.assign(attempt, { status, endedAt: waits ? null : state.now });
  if ("exitCode" in verdict) attempt.exitCode = verdict.exitCode ?? null;
  if ("error" in verdict) attempt.error = verdict.error ?? null;
  if (verdict.kind === "interrupted") attempt.error = { reason: "interrupted", message: verdict.message };
  if (verdict.kind === "lost") {
    attempt.error = { reason: "worker_lost", message: `its worker ${attempt.workerName} was lost` };
  }
}

/** Where the engine knows better than the worker. */
function overrule(state: RunState, step: Step, attempt: AttemptRow, verdict: AttemptResult): AttemptResult {
  const { limits } = state.changes.engine.settings;
  const goesOn = verdict.kind === "again" || verdict.kind === "children" || verdict.kind === "question";
  if (goesOn && isStopping(state, step)) {
    const { status, error } = stoppedEnding(state);
    return { kind: "end", status: status === "failed" ? status : "aborted", error: error ?? undefined };
  }
  if (verdict.kind === "children" && state.run.depth >= limits.childDepth) {
    const message = `child runs are nested too deeply, as when a flow calls itself without end; ${overLimit(limits, "childDepth")}`;
    return failure({ reason: "depth_limit", message });
  }
  if (verdict.kind === "end" && verdict.status === "succeeded" && attempt.posts === "refused") {
    return failure({ reason: "stage_rejected", message: "flow.sh posted a stage that was refused, and no other" });
  }
  return verdict;
}

async function end(state: RunState, step: Step, verdict: EndResult): Promise<void> {
  const { status, exitCode = null, error = null, outputs = step.outputs, tolerated = false } = verdict;
  const terminationReason = status === "aborted" ? status : null;
  if (verdict.prepared) state.run.prepared = verdict.prepared;
  await endStep(state, step, { status, exitCode, error, outputs, tolerated, terminationReason });
  for (const notice of verdict.hooks ?? []) await startSideStep(state, notice);
  if (step.role === "notice" && status === "failed")
    state.note("warn", `${step.key} was not sent: ${error?.message}`, step);
  if (step.role === "call" && status !== "succeeded" && state.run.endedAt === null) {
    const rejected = error?.reason === "stage_rejected";
    const cause = { ...error, reason: "flow_failed", message: `flow.sh failed: ${error?.message}` };
    await cutShort(state, "failed", { error: rejected ? error : cause });
  }
}

/** The attempt came to nothing, through no fault of the step's. */
async function takeBack(state: RunState, step: Step, attempt: AttemptRow, started: boolean): Promise<void> {
  const cause = attempt.error?.message ?? "";
  const { lostAttempts } = state.changes.engine.settings;
  if (attempt.status === "lost") step.losses += 1;
  const fail = (why: string): Promise<void> =>
    end(state, step, failure({ reason: "worker_lost", message: `${cause}, and ${why}` }, step.toleratesLoss));

  if (isStopping(state, step)) await endStep(state, step, stoppedEnding(state));
  else if (state.run.endedAt !== null) await endStep(state, step, { status: "cancelled" });
  else if (started && step.onWorkerLost === "fail" && !step.collecting) await fail("the step says onWorkerLost: fail");
  else if (step.losses >= lostAttempts) await fail(`that makes ${step.losses} lost attempts (MILLRACE_LOST_ATTEMPTS)`);
  else {
    state.note("warn", `Attempt ${attempt.number} of "${step.name}" is made again: ${cause}`, step);
    makeReady(state, step);
  }
}

async function tryAgain(
  state: RunState,
  step: Step,
  verdict: Extract<AttemptResult, { kind: "again" }>,
): Promise<void> {
  Object.assign(step, { exitCode: verdict.exitCode ?? null, outputs: verdict.outputs ?? null, collecting: false });
  if (verdict.why === "retry") step.retries += 1;
  else Object.assign(step, { retries: 0, losses: 0, passes: step.passes + 1, batch: step.batch + 1 });
  if (verdict.delayMs > 0) await issueTicket(state, step, state.now + verdict.delayMs);
  else makeReady(state, step);
}

/** Records the end of a running attempt, and what follows from it for its step. */
export async function applyVerdict(
  state: RunState,
  step: Step,
  attempt: AttemptRow,
  given: AttemptResult,
): Promise<void> {
  step.live = false;
  if (step.status !== "running") {
    // The step was aborted or reset under this attempt, so its result counts for nothing.
    closeAttempt(state, attempt, given.kind === "lost" ? given : { kind: "end", status: "aborted" });
    if (step.status === "pending" && step.unmet > 0) {
      step.unmet -= 1;
      await release(state, step);
    }
    return;
  }

  const verdict = overrule(state, step, attempt, given);
  closeAttempt(state, attempt, verdict);
  switch (verdict.kind) {
    case "end":
      return end(state, step, verdict);
    case "again":
      return tryAgain(state, step, verdict);
    case "children":
      return awaitChildren(state, step, verdict.children, verdict.maxConcurrent);
    case "question": {
      const { question, exitCode = null, outputs = null } = verdict;
      state.move(step, { status: "waiting", question, exitCode, outputs, collecting: false });
      for (const notice of verdict.hooks ?? []) await startSideStep(state, notice);
      return;
    }
    case "interrupted":
      return takeBack(state, step, attempt, verdict.started);
    case "lost":
      return takeBack(state, step, attempt, true);
  }
}
