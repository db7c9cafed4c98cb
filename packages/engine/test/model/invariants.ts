import { hasEnded, isOutcome, isSuccess } from "@millrace/model";
import type { Changes, RunState, Step } from "../../src/core/state.ts";
import { isApproval } from "./flows.ts";
import type { Store } from "./store.ts";

// What must hold after every command. It is worked out from the rows, with none of the core's own functions.

export function check(holds: unknown, rule: string): asserts holds {
  if (!holds) throw new Error(`broken: ${rule}`);
}

const gotThrough = ({ status, tolerated }: Step) =>
  isSuccess(status) || status === "skipped" || (status === "failed" && tolerated);

function checkCounts({ run, stages }: RunState, steps: Step[]): void {
  const counts = { open: 0, ready: 0, queued: 0, asking: 0, active: 0, live: 0 };
  const lanes: typeof run.lanes = {};
  for (const { status, question, live, selector, endedAt } of steps) {
    check((endedAt !== null) === hasEnded(status), "a step has an end time exactly when it has ended");
    if (live) counts.live += 1;
    if (endedAt !== null) continue;
    counts.open += 1;
    if (question) counts.asking += 1;
    else if (status !== "pending" && status !== "ready") counts.active += 1;
    if (status !== "ready" && status !== "queued" && status !== "unplaced") continue;
    const [kind, lane] = [status === "ready" ? "ready" : "queued", selector ? JSON.stringify(selector) : ""] as const;
    counts[kind] += 1;
    lanes[lane] ??= { ready: 0, queued: 0 };
    lanes[lane][kind] += 1;
  }
  const { open, ready, queued, asking, active, live } = counts;
  const runAgrees =
    run.openSteps === open &&
    run.readySteps === ready &&
    run.queuedSteps === queued &&
    run.askingSteps === asking &&
    run.activeSteps === active &&
    run.liveSteps === live;
  check(runAgrees, "a run's counts equal its rows");
  for (const lane of Object.keys({ ...lanes, ...run.lanes })) {
    const [counted, stored] = [lanes[lane], run.lanes[lane]];
    check(counted?.ready === stored?.ready && counted?.queued === stored?.queued, "a lane's counts equal its rows");
  }
  check(active - queued <= (run.rules.maxActiveSteps ?? Infinity), "no more steps are active than the limit");
  for (const stage of stages.values()) {
    const own = steps.filter(({ stageId }) => stageId === stage.id);
    const ended = own.filter(({ endedAt }) => endedAt !== null);
    check(stage.openSteps === own.length - ended.length, "a stage's count of open steps equals its rows");
    check(
      stage.failedSteps === ended.filter(({ status }) => status !== "succeeded").length,
      "a stage's count of failures equals its rows",
    );
    check(stage.endedAt === null || stage.openSteps === 0, "an ended stage has no open step");
  }
}

function checkAttempts({ attempts }: RunState, steps: Step[]): void {
  const open = [...attempts.values()];
  for (const step of steps) {
    const [attempt, second] = open.filter(({ stepId }) => stepId === step.id);
    check(!second, "a step has one open attempt at most");
    check(step.live === (attempt?.status === "running"), "a step is live exactly while an attempt of it runs");
    check(
      (step.status !== "ready" && step.status !== "queued") || !step.live,
      "a step waits until its earlier attempt has ended",
    );
    check(step.status !== "running" || step.live, "a running step has a running attempt");
    check(attempt?.status !== "waiting" || !hasEnded(step.status), "no attempt waits in an ended step");
  }
  check(steps.filter(({ role, live }) => role === "call" && live).length <= 1, "the calls of a run never overlap");
}

/** A script flow may recover from a failed stage, and a retry sets the stages of a recovery aside. */
function countedSteps({ stages }: RunState, steps: Step[]): Step[] {
  const all = [...stages.values()];
  const recovered = all.flatMap((stage) =>
    stage.final && stage.status === "succeeded" && !stage.retired ? stage.recovering : [],
  );
  const counted = all.filter(({ retired, failureId }) => !retired && !recovered.includes(failureId ?? ""));
  return steps.filter(({ stageId }) => counted.some(({ id }) => id === stageId));
}

function checkEnd(state: RunState, steps: Step[]): void {
  const { run } = state;
  check((run.endedAt !== null) === isOutcome(run.status), "a run has an end time exactly when it has ended");
  check(run.status !== "paused" || !run.stopping || run.phase === "closing", "a stopping run is not paused");
  if (run.endedAt === null) return;
  // A script may end its own run, and its word then stands.
  const wasEndedByItsFlow = run.stopping === "concluded";
  check(
    steps.every(({ endedAt, role }) => endedAt !== null || (role === "call" && wasEndedByItsFlow)),
    "an ended run has no open step",
  );
  check(
    [...state.stages.values()].every(({ endedAt }) => endedAt !== null),
    "an ended run has no open stage",
  );
  check(state.childRequests.size === 0, "an ended run keeps no list of children to make");
  if (isSuccess(run.status) && !wasEndedByItsFlow) {
    check(countedSteps(state, steps).every(gotThrough), "a succeeded run has no step that did not get through");
  }
}

function checkStart(store: Store, state: RunState, steps: Step[], step: Step): void {
  const { run } = state;
  check(run.status === "running", "a step starts only in a running run");
  check(!run.stopping || run.phase === "closing" || step.role === "notice", "no step starts in a run that is stopping");
  const isAwaited = (other: Step) => step.needs?.includes(other.key) && other.stageId === step.stageId;
  if (step.starts === 1 && step.role === "step" && !step.collecting)
    check(
      !steps.some((other) => isAwaited(other) && !hasEnded(other.status)),
      "no step begins before its dependency ends",
    );
  if (step.key === "onSuccess")
    check(countedSteps(state, steps).every(gotThrough), "the success handler runs only after a success");
  if (run.queueLimit !== null) {
    const busy = [...store.runs.values()].filter((other) => other.run.queue !== null && other.run.liveSteps > 0);
    check(busy.length <= run.queueLimit, "no more runs of a queue have processes than its limit");
  }
}

/** A step is let go when it becomes ready, or starts, straight from pending. */
function checkRelease(steps: Step[], step: Step, alone: Set<string>): void {
  const above = steps.filter(
    ({ key, role }) => role === "step" && (step.needs?.includes(key) || step.follows?.includes(key)),
  );
  for (const other of above.filter((each) => !gotThrough(each))) {
    check(!isApproval(other.key), "no step goes past an approval that was not given");
    const isLaterLap = other.stageId !== step.stageId && other.number > step.number;
    check(alone.has(step.id) || isLaterLap, "a step is let go only after its dependencies got through");
  }
}

function checkFailedStage({ stages }: RunState, steps: Step[], name: string): void {
  const own = steps.filter(({ stageId }) => stages.get(stageId ?? "")?.name === name);
  check(!own.some(({ status }) => status === "aborted" || status === "cancelled"), "no flow recovers from a stop");
}

/** `alone` holds the ids of the steps that an operator has retried by themselves. */
export function checkTransition(
  store: Store,
  changes: Changes,
  before: RunState,
  after: RunState,
  alone: Set<string>,
): void {
  const steps = [...after.steps.values()];
  checkCounts(after, steps);
  checkAttempts(after, steps);
  checkEnd(after, steps);
  for (const {
    after: { id },
  } of changes.steps) {
    const [was, step] = [before.steps.get(id), after.steps.get(id)];
    if (!step) continue;
    if (!was && step.spec?.kind === "call" && step.spec.failedStage !== undefined)
      checkFailedStage(after, steps, step.spec.failedStage);
    const wasHeld = !was || was.status === "pending" || hasEnded(was.status);
    if (wasHeld && step.status !== "pending" && !hasEnded(step.status)) checkRelease(steps, step, alone);
    if (step.live && (step.attemptId !== was?.attemptId || !was.live)) checkStart(store, after, steps, step);
    if (step.status === "queued" || step.status === "delayed") {
      check(store.jobs.some(({ stepId }) => stepId === id) || was?.status === step.status, "a queued step has a job");
    }
  }
  const { parentId } = after.run;
  if (!changes.run.before && parentId) {
    const parent = store.state(parentId).run;
    check(
      parent.status !== "paused" && (!parent.stopping || parent.phase === "closing"),
      "a paused or stopping run makes no child",
    );
  }
  const hasEvent = changes.events.some((event) => event.type === "run" && event.status === after.run.status);
  check(hasEvent === (changes.run.before?.status !== after.run.status), "each change of a run's status is an event");
}
