import type { Claim, RunFacts } from "@millrace/model";
import { selectorOfLane } from "./counts.ts";
import type { Draft } from "./draft.ts";
import { folderVersions } from "./folders.ts";
import {
  type Claimant,
  type Holder,
  hasLabels,
  mayClaim,
  needsPin,
  pinTo,
  selectorOf,
  taskOf,
  workerTask,
} from "./placement.ts";
import type { Attempt, Run, Step } from "./state.ts";

// How a ready step gets to a worker: through a job in the queue, or straight to a slot that has just come free.

/** Every fetch walks past the jobs of other tasks, so a lane keeps the rest of its backlog in `steps`. */
const JOBS_PER_LANE = 64;

/** The lowest goes first. A job is made overdue when nothing of its run has run for some seconds. */
export const priorities = { overdue: 0, call: 1, underWay: 2, newRun: 3 } as const;

function priorityOf(run: Run, step: Step): number {
  if (run.status === "queued" && run.parentId === null) return priorities.newRun;
  return step.role === "call" ? priorities.call : priorities.underWay;
}

/** Gives a step a job for `dueAt`, unless no worker could take it. The job is for `worker` alone, if one is given. */
export function enqueue(draft: Draft, step: Step, dueAt: number = draft.now, worker?: Holder): void {
  const { run, effects } = draft;
  const task = worker ? workerTask(worker.number) : taskOf(run, step);
  const selector = worker ? null : selectorOf(run, step);
  const isLater = dueAt > draft.now;
  if (selector) effects.selectors.set(task, selector);
  if (selector && !isLater && !draft.state.cluster.labels.some((labels) => hasLabels(labels, selector))) {
    draft.updateStep(step, { status: "unplaced", task });
    return;
  }
  draft.updateStep(step, isLater ? { status: "delayed", task, dueAt } : { status: "queued", task });
  effects.jobs.push({ task, stepId: step.id, priority: priorityOf(run, step), dueAt });
}

/** Routes steps afresh, because their jobs are missing or would go to the wrong workers. */
export function requeue(draft: Draft, steps: Step[]): void {
  for (const step of steps) {
    if (step.status === "delayed") enqueue(draft, step, Math.max(step.dueAt ?? 0, draft.now));
    else if (step.status === "queued" || step.status === "unplaced") draft.updateStep(step, { status: "ready" });
  }
}

function requeueAll(draft: Draft): void {
  requeue(
    draft,
    draft.allSteps(({ endedAt }) => endedAt === null),
  );
}

/** Frees the run from its worker. Its next step pins it again. */
export function unpin(draft: Draft, why: string): void {
  const { run } = draft;
  Object.assign(run, { workerId: null, workerNumber: null });
  const leavesFiles = run.rules.hasOwnFolder || !run.rules.workspace;
  if (run.startedAt !== null && leavesFiles)
    draft.log("warn", `The run moves off ${why}; files that are not copied stay behind`);
  else if (run.startedAt !== null) draft.log("info", `The run moves off ${why}`);
  requeueAll(draft);
}

/** Pins a run, even a spread one, to the only worker that has its files. */
export function keepWithFiles(draft: Draft, holder: Holder): void {
  const { run } = draft;
  if (run.attached || run.workerId === holder.id || !hasLabels(holder.labels, run.selector)) return;
  run.pinId ??= run.id;
  pinTo(draft, holder);
  requeueAll(draft);
}

export function factsOf(run: Run): RunFacts {
  const { parentId, parentStepKey, inherited } = run;
  return {
    id: run.id,
    chosenId: run.chosenId,
    flowKey: run.flowKey,
    flowName: run.flowName,
    path: run.path,
    sourceHash: run.sourceHash,
    part: run.part,
    params: run.params,
    prepared: run.prepared,
    rootId: run.rootId,
    nonce: run.nonce,
    status: run.status,
    outcome: run.outcome,
    trigger: run.trigger,
    actor: run.actor,
    scheduledAt: run.scheduledAt,
    startedAt: run.startedAt,
    round: run.round,
    noCache: run.noCache,
    workspace: run.rules.workspace,
    parent: parentId === null ? null : { runId: parentId, stepKey: parentStepKey ?? "", inherited: inherited ?? {} },
  };
}

export function claimOf(draft: Draft, step: Step, attempt: Attempt): Claim {
  const { run, now } = draft;
  return {
    attemptId: attempt.id,
    attemptNumber: attempt.number,
    startedAt: attempt.startedAt,
    waitedMs: Math.max(0, now - (step.dueAt ?? now)),
    run: factsOf(run),
    folderVersions: folderVersions(draft),
    step: {
      id: step.id,
      key: step.key,
      name: step.name,
      role: step.role,
      stageName: draft.stageOf(step)?.name ?? null,
      spec: step.spec ?? { kind: "source", hash: run.sourceHash ?? "" },
      retries: step.retries,
      passes: step.passes,
      batch: step.batch,
      outputs: step.outputs ?? null,
      collecting: step.collecting,
      timedOut: step.error?.reason === "timeout",
    },
  };
}

/** An attempt that waited for its children goes on. Otherwise a new one begins. */
function openAttempt(draft: Draft, step: Step, claimant: Claimant): Attempt {
  const { id: workerId, name: workerName } = claimant;
  const waiting = draft.openAttemptOf(step);
  if (waiting) {
    draft.updateAttempt(waiting, { status: "running", workerId, workerName, resumedAs: claimant.attemptId });
    return waiting;
  }
  step.attempts += 1;
  step.starts += 1;
  return draft.attempts.add<Attempt>({
    id: claimant.attemptId,
    runId: step.runId,
    stepId: step.id,
    number: step.attempts,
    workerId,
    workerName,
    status: "running",
    stop: null,
    force: false,
    posts: null,
    resumedAs: null,
    cachedFrom: null,
    exitCode: null,
    error: null,
    dueAt: step.dueAt ?? draft.now,
    startedAt: draft.now,
    endedAt: null,
  });
}

/** Whether the step must first wait out the gap between two starts. If so, it has been given its time. */
function waitsForGap(draft: Draft, step: Step): boolean {
  const { run, now } = draft;
  const gapMs = run.rules.startGapMs;
  if (!gapMs || step.role !== "step" || step.starts > 0) return false;
  const dueAt = step.status === "delayed" ? now : Math.max(now, run.nextStartAt ?? 0);
  run.nextStartAt = Math.max(run.nextStartAt ?? 0, dueAt + gapMs);
  if (dueAt > now) enqueue(draft, step, dueAt);
  return dueAt > now;
}

/** Gives a step to a worker, unless it has to wait for its turn. */
export function claimStep(draft: Draft, step: Step, claimant: Claimant): Claim | undefined {
  const { run, now } = draft;
  if (waitsForGap(draft, step)) return undefined;
  const attempt = openAttempt(draft, step, claimant);
  draft.updateStep(step, { status: "running", attemptId: attempt.id, live: true, startedAt: step.startedAt ?? now });
  draft.setRunStatus("running");
  run.startedAt ??= now;
  if (run.rules.timeoutMs && run.deadlineAt === null) {
    run.deadlineAt = now + run.rules.timeoutMs;
    draft.send(run.id, { kind: "deadline" }, run.deadlineAt);
  }
  const stage = draft.stageOf(step);
  if (stage?.status === "pending") Object.assign(stage, { status: "running", startedAt: now });
  return claimOf(draft, step, attempt);
}

/** How many more steps may start. One that only waits for a slot takes no place, or a busy label could take them all. */
export function freePlaces({ rules, activeSteps, queuedSteps }: Run): number {
  return (rules.maxActiveSteps || Number.POSITIVE_INFINITY) - (activeSteps - queuedSteps);
}

function dispatchLane(draft: Draft, lane: string, claimants: Claimant[], claims: Map<Claimant, Claim>): void {
  const { run } = draft;
  const placed = { selector: selectorOfLane(lane) };
  const isUnpinned = needsPin(run, placed);
  const able = isUnpinned ? [] : claimants.filter((each) => !claims.has(each) && mayClaim(each, run, placed));
  // Until a run is pinned, one job is enough to find it a worker.
  const window = isUnpinned ? 1 : JOBS_PER_LANE;
  const queued = run.lanes[lane]?.queued ?? 0;
  // Topping up by halves makes fewer and larger writes to the queue.
  const jobs = queued <= window / 2 ? window - queued : 0;
  for (const step of draft.readySteps(lane, Math.min(freePlaces(run) - queued, jobs + able.length))) {
    const claimant = able.shift();
    const claim = claimant && claimStep(draft, step, claimant);
    if (claimant && claim) claims.set(claimant, claim);
    if (!claimant) enqueue(draft, step);
  }
}

/** Sends ready steps on their way, as far as the run's limits allow. Each claimant may keep one and skip the queue. */
export function dispatch(draft: Draft, claimants: Claimant[]): Map<Claimant, Claim> {
  const claims = new Map<Claimant, Claim>();
  if (draft.run.status === "paused") return claims;
  for (const lane of Object.keys(draft.run.lanes)) dispatchLane(draft, lane, claimants, claims);
  return claims;
}
