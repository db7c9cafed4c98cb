import type { CacheEntry } from "@millrace/files/cache";
import {
  type AttemptResult,
  type AttemptStatus,
  type Claim,
  type EndResult,
  type Failure,
  overLimit,
} from "@millrace/model";
import { advance } from "./advance.ts";
import { awaitChildren, awaitRetriedChildren } from "./children.ts";
import { claimOf, claimStep, enqueue, freePlaces, keepWithFiles, unpin } from "./dispatch.ts";
import { type Draft, NotLoaded } from "./draft.ts";
import { commitFolders, type FolderCommit } from "./folders.ts";
import { endStep, makeReady, release } from "./graph.ts";
import { startHook } from "./lifecycle.ts";
import { sizeFault } from "./new-run.ts";
import {
  type Claimant,
  type Holder,
  hasLabels,
  mayClaim,
  needsPin,
  pinRun,
  pinTo,
  taskOf,
  workerTask,
} from "./placement.ts";
import type { Attempt, Step } from "./state.ts";
import { abandon, isStopping, stopAs, stoppedEnding } from "./stop.ts";

// An attempt from its claim to its result.

export interface Report {
  stepId: string;
  attemptId: string;
  workerId: string;
  /** Whether the attempt was past its children. It tells a repeat of the earlier report from this one. */
  collecting: boolean;
  result: AttemptResult;
  /** The slot offers to keep a step that becomes ready. */
  claimant?: Claimant;
  /** What the attempt has changed in its folders. It commits only if the result does. */
  folders?: FolderCommit[];
  /** It commits only if the step succeeds with this result. */
  cacheEntry?: CacheEntry;
  /** The only worker that has files which the run needs. If that is another, the attempt was interrupted to go there. */
  holder?: Holder;
}

export interface Finished {
  /** False if the attempt had been superseded, or this report recorded already. */
  recorded: boolean;
  /** Whether this call committed the report's folders. */
  hasFiles?: boolean;
  runEnded: boolean;
  /** The step that the slot keeps. */
  next?: Claim;
}

/** The claim that an earlier try of this request was given, if its answer was lost. */
function earlierClaim(draft: Draft, { attemptId }: Claimant): Claim | undefined {
  const isIts = ({ id, resumedAs, status }: Attempt): boolean =>
    status === "running" && [id, resumedAs].includes(attemptId);
  const [attempt] = draft.attempts.filter(isIts);
  const step = draft.step(attempt?.stepId);
  return attempt && step && claimOf(draft, step, attempt);
}

/** Trades a job for an attempt. A stale or doubled job gets nothing. */
export function startAttempt(
  draft: Draft,
  { stepId, claimant }: { stepId: string; claimant: Claimant },
): Claim | undefined {
  const { run } = draft;
  const step = draft.step(stepId);
  const isDue = step?.status === "queued" || (step?.status === "delayed" && (step.dueAt ?? 0) <= draft.now);
  if (!step || !isDue) return earlierClaim(draft, claimant);
  if (run.status === "paused" || (step.status === "queued" && freePlaces(run) <= 0)) {
    draft.updateStep(step, { status: "ready" });
    return undefined;
  }
  if (needsPin(run, step) && mayClaim(claimant, run, step)) pinRun(draft, claimant);
  // A later retry by a cluster's worker then prefers this machine.
  if (run.attached && run.pinId === run.id && run.workerId === claimant.id) pinTo(draft, claimant);
  if (mayClaim(claimant, run, step)) return claimStep(draft, step, claimant);
  // A job for the last worker with this number would come straight back. The run gets a new one when it is moved.
  if (taskOf(run, step) !== workerTask(claimant.number)) enqueue(draft, step);
  return undefined;
}

function failure(error: Failure, tolerated = false): EndResult {
  return { kind: "end", status: "failed", error, tolerated };
}

function isWait({ kind }: AttemptResult): boolean {
  return kind === "children" || kind === "wait" || kind === "question";
}

function statusOf(result: AttemptResult): AttemptStatus {
  if (result.kind === "lost" || result.kind === "interrupted") return result.kind;
  return "status" in result ? result.status : "waiting";
}

function errorOf(attempt: Attempt, result: AttemptResult): Failure | null {
  if (result.kind === "interrupted") return { reason: "interrupted", message: result.message };
  if (result.kind === "lost") {
    return { reason: "worker_lost", message: result.message ?? `its worker ${attempt.workerName} was lost` };
  }
  return ("error" in result && result.error) || null;
}

function closeAttempt(draft: Draft, attempt: Attempt, result: AttemptResult): void {
  const exitCode = "exitCode" in result ? (result.exitCode ?? null) : null;
  const cachedFrom = "cachedFrom" in result ? (result.cachedFrom ?? null) : null;
  draft.updateAttempt(attempt, { status: statusOf(result), exitCode, error: errorOf(attempt, result), cachedFrom });
}

/** Overrides the worker's result if the run is stopping, a limit is passed, or the call's stage was refused. */
function checkedResult(draft: Draft, step: Step, attempt: Attempt, result: AttemptResult): AttemptResult {
  const { limits } = draft.inputs;
  if ((result.kind === "again" || isWait(result)) && (isStopping(draft, step) || attempt.stop)) {
    const { status, error } = stoppedEnding(draft);
    return { kind: "end", status: status === "failed" ? status : "aborted", error: error ?? undefined };
  }
  if (result.kind === "children") {
    const tooDeep = `child runs are nested too deeply, as when a flow calls itself without end; ${overLimit(limits, "childDepth")}`;
    if (draft.run.depth >= limits.childDepth) return failure({ reason: "depth_limit", message: tooDeep });
    const tooLarge = result.children.map(({ flow }) => sizeFault(flow, limits)).find(Boolean);
    if (tooLarge) return failure({ reason: "error", message: tooLarge });
  }
  if (result.kind === "end" && result.status === "succeeded" && attempt.posts === "refused") {
    return failure({ reason: "stage_rejected", message: "flow.sh posted a stage that was refused, and no other" });
  }
  return result;
}

function end(draft: Draft, step: Step, result: EndResult): void {
  const { run } = draft;
  const { status, exitCode = null, error = null, outputs = step.outputs, tolerated = false } = result;
  const terminationReason = status === "aborted" ? status : null;
  if (result.prepared) run.prepared = result.prepared;
  if (result.posted) Object.assign(step, result.posted);
  endStep(draft, step, { status, exitCode, error, outputs, tolerated, terminationReason });
  for (const hook of result.hooks ?? []) startHook(draft, hook);
  if (step.role === "notice" && status === "failed")
    draft.log("warn", `${step.key} was not sent: ${error?.message}`, step);
  if (step.role === "call" && status !== "succeeded" && run.endedAt === null) {
    const flowFailed = { ...error, reason: "flow_failed", message: `flow.sh failed: ${error?.message}` };
    stopAs(draft, { outcome: "failed", error: error?.reason === "stage_rejected" ? error : flowFailed });
  }
}

/** The attempt came to nothing through no fault of the step's, so the step runs again if it may. */
function handBack(draft: Draft, step: Step, attempt: Attempt, started: boolean): void {
  const cause = attempt.error?.message ?? "";
  if (attempt.status === "lost") step.losses += 1;
  const fail = (why: string): void =>
    end(draft, step, failure({ reason: "worker_lost", message: `${cause}, and ${why}` }, step.toleratesLoss));

  if (draft.run.endedAt !== null) endStep(draft, step, { status: "cancelled" });
  else if (isStopping(draft, step) || attempt.stop) endStep(draft, step, stoppedEnding(draft));
  else if (started && step.onWorkerLost === "fail" && !step.collecting) fail("the step says onWorkerLost: fail");
  else if (step.losses >= draft.inputs.lostAttempts)
    fail(`that makes ${step.losses} lost attempts (MILLRACE_LOST_ATTEMPTS)`);
  else {
    draft.log("warn", `Attempt ${attempt.number} of "${step.name}" is made again: ${cause}`, step);
    makeReady(draft, step);
  }
}

function tryAgain(draft: Draft, step: Step, result: Extract<AttemptResult, { kind: "again" }>): void {
  const { exitCode = null, outputs = null, why, delayMs } = result;
  Object.assign(step, { exitCode, outputs, error: null, collecting: false });
  if (why === "retry") step.retries += 1;
  else Object.assign(step, { retries: 0, losses: 0, passes: step.passes + 1, batch: step.batch + 1 });
  if (delayMs > 0) enqueue(draft, step, draft.now + delayMs);
  else makeReady(draft, step);
}

function ask(draft: Draft, step: Step, result: Extract<AttemptResult, { kind: "question" }>): void {
  const { question, exitCode = null, outputs = null, hooks = [] } = result;
  draft.updateStep(step, { status: "waiting", question, exitCode, outputs, collecting: false });
  for (const hook of hooks) startHook(draft, hook);
}

/** The step was aborted or reset under this attempt, so its result counts for nothing. */
function discard(draft: Draft, step: Step, attempt: Attempt, result: AttemptResult): void {
  // What the attempt's record must still tell is that its files were not kept.
  const cameToNothing = result.kind === "lost" || result.kind === "interrupted";
  const error = result.kind === "end" && result.status === "aborted" ? result.error : undefined;
  closeAttempt(draft, attempt, cameToNothing ? result : { kind: "end", status: "aborted", error });
  // Before the main phase a step has not been wired, and a call waits for its turn.
  if (draft.run.phase === "main" && step.role === "step") release(draft, step);
}

/** Records the end of a running attempt, and what follows from it for its step. */
function applyResult(draft: Draft, step: Step, attempt: Attempt, given: AttemptResult): void {
  draft.updateStep(step, { live: false });
  if (step.status !== "running") {
    discard(draft, step, attempt, given);
    return;
  }
  const result = checkedResult(draft, step, attempt, given);
  closeAttempt(draft, attempt, result);
  if (result.kind === "end") end(draft, step, result);
  else if (result.kind === "again") tryAgain(draft, step, result);
  else if (result.kind === "children") awaitChildren(draft, step, attempt, result);
  else if (result.kind === "wait") awaitRetriedChildren(draft, step, result.childIds);
  else if (result.kind === "question") ask(draft, step, result);
  else handBack(draft, step, attempt, result.kind === "lost" || result.started);
}

/** Records a result, and sends the run to the worker that has its files. A step that cannot run there fails. */
function applyResultNear(draft: Draft, step: Step, attempt: Attempt, result: AttemptResult, holder: Holder): void {
  const { run } = draft;
  const mayRunThere = !run.attached && hasLabels(holder.labels, step.selector ?? run.selector);
  keepWithFiles(draft, holder);
  if (result.kind === "interrupted" && !mayRunThere) {
    const message = `${result.message}, and this step cannot run on that worker`;
    applyResult(draft, step, attempt, failure({ reason: "files_lost", message }));
    return;
  }
  applyResult(draft, step, attempt, result);
  // A step with labels of its own does not follow its run's pin.
  if (result.kind === "interrupted" && step.status === "ready") enqueue(draft, step, draft.now, holder);
}

/** Returns whether the result counts. */
function record(draft: Draft, report: Report): boolean {
  const step = draft.step(report.stepId);
  const attempt = draft.attempts.get(report.attemptId);
  if (!step || !attempt) return false;
  const isSamePart = step.status !== "running" || step.collecting === report.collecting;
  const counts = attempt.status === "running" && attempt.workerId === report.workerId && isSamePart;
  if (!counts) return false;
  commitFolders(draft, report.folders ?? []);
  if (report.holder) applyResultNear(draft, step, attempt, report.result, report.holder);
  else applyResult(draft, step, attempt, report.result);
  if (report.cacheEntry && attempt.status === "succeeded")
    draft.effects.cacheEntries.push({ id: attempt.id, stepKey: step.key, entry: report.cacheEntry });
  return true;
}

/** Records results that arrived together, and lets their slots keep steps that became ready. */
export function finishAttempts(draft: Draft, { reports }: { reports: Report[] }): Finished[] {
  const recorded = reports.filter((report) => record(draft, report));
  const claims = advance(
    draft,
    recorded.flatMap(({ claimant }) => claimant ?? []),
  );
  const runEnded = draft.run.endedAt !== null;
  return reports.map((report) => {
    const { claimant } = report;
    if (recorded.includes(report))
      return { recorded: true, hasFiles: report.folders && true, runEnded, next: claimant && claims.get(claimant) };
    // The step that an earlier try kept can be any of the run's.
    if (claimant && !draft.state.loaded.whole) throw new NotLoaded({ whole: true });
    return { recorded: false, runEnded, next: claimant && earlierClaim(draft, claimant) };
  });
}

export interface Reclaim {
  workerId: string;
  attemptIds: string[];
  result: Extract<AttemptResult, { kind: "lost" | "interrupted" }>;
  /** The worker's name, if it is gone. Then a run that is pinned to it moves. */
  goneWorker?: string;
}

/** Takes attempts back from a worker that no longer runs them, and returns how many there were. */
export function reclaimAttempts(draft: Draft, { workerId, attemptIds, result, goneWorker }: Reclaim): number {
  const { run } = draft;
  const losesWorker = goneWorker !== undefined && run.workerId === workerId && run.endedAt === null;
  if (losesWorker && run.attached) {
    const message = "the command that ran it was lost, and its environment with it; retry the run to go on";
    draft.log("error", `The run failed: ${message}`);
    abandon(draft, { reason: "worker_lost", message });
  } else if (losesWorker) unpin(draft, `worker ${goneWorker}, which is gone`);

  const held = draft.attempts.filter(
    (attempt) => attempt.status === "running" && attempt.workerId === workerId && attemptIds.includes(attempt.id),
  );
  for (const attempt of held) {
    const step = draft.step(attempt.stepId);
    if (step) applyResult(draft, step, attempt, result);
  }
  return held.length;
}
