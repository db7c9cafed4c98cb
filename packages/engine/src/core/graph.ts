import { type EndedStepStatus, hasEnded, isSuccess } from "@millrace/model";
import type { StepRow } from "../store/schema.ts";
import { count } from "./counts.ts";
import type { Draft } from "./draft.ts";
import { stepNotFound, wrongStepState } from "./refusals.ts";
import type { LinkedStep, Stage, Step } from "./state.ts";
import { findCycle } from "./topology.ts";

// How steps are added to a run, wait for each other, and end.

export type StepSeed = Pick<StepRow, "role" | "key"> & Partial<StepRow>;
export type Ending = { status: EndedStepStatus } & Partial<Step>;

const untried = {
  status: "pending",
  unmet: 0,
  skips: false,
  task: null,
  dueAt: null,
  starts: 0,
  retries: 0,
  passes: 0,
  losses: 0,
  children: null,
  collecting: false,
  question: null,
  retired: false,
  tolerated: false,
  exitCode: null,
  error: null,
  outputs: null,
  terminationReason: null,
  fields: null,
  postedOutput: null,
  postedError: null,
  startedAt: null,
  endedAt: null,
} satisfies Partial<StepRow>;

/** Unless the seed has a spec, the step is one of the run's own source. */
export function addStep(draft: Draft, seed: StepSeed): LinkedStep {
  const { run } = draft;
  run.stepCount += 1;
  const step = draft.steps.add<StepRow>({
    id: draft.inputs.newId(),
    runId: run.id,
    stageId: null,
    number: run.stepCount,
    name: seed.key,
    spec: run.sourceHash === null ? null : { kind: "source", hash: run.sourceHash },
    selector: null,
    onWorkerLost: "rerun",
    toleratesLoss: false,
    needs: [],
    follows: [],
    dependants: [],
    followers: [],
    attemptId: null,
    live: false,
    attempts: 0,
    batch: 0,
    recovering: null,
    createdAt: draft.now,
    ...untried,
    ...seed,
  });
  count(run, draft.stageOf(step), step, 1);
  return step;
}

/** Makes a step pending again, with new children to come. Its earlier attempts stay on record. */
export function restartStep(draft: Draft, step: Step): void {
  draft.updateStep(step, { ...untried, batch: step.batch + 1 });
}

/** Makes a step pending again. One that did not get through may resume its children. */
export function resetStep(draft: Draft, step: Step): void {
  const resumes = ["failed", "aborted", "cancelled"].includes(step.status) && step.error?.reason !== "marked";
  if (resumes) draft.updateStep(step, untried);
  else restartStep(draft, step);
}

/** Restarts steps that may not have ended, unless one is running. `action` is for the refusal. */
export function withdrawSteps(draft: Draft, steps: Step[], status: "rejected" | "aborted", action: string): void {
  const busy = steps.find((step) => step.status === "running" || step.children);
  if (busy) throw wrongStepState(`cannot ${action} while step "${busy.key}" is running`);
  for (const step of steps) {
    const attempt = draft.openAttemptOf(step);
    if (attempt?.status === "waiting") draft.updateAttempt(attempt, { status });
    restartStep(draft, step);
  }
}

export function removeStep(draft: Draft, step: Step): void {
  count(draft.run, draft.stageOf(step), step, -1);
  draft.steps.remove(step);
}

export function requireStep(draft: Draft, key: string): Step {
  const [step] = draft.stepsByKey([key]);
  if (!step) throw stepNotFound(key);
  return step;
}

export function addStage(draft: Draft, seed: Pick<Stage, "name" | "final"> & Partial<Stage>): Stage {
  draft.run.stageCount += 1;
  return draft.stages.add<Stage>({
    id: draft.inputs.newId(),
    runId: draft.run.id,
    number: draft.run.stageCount,
    status: "pending",
    terminationReason: null,
    openSteps: 0,
    failedSteps: 0,
    postId: null,
    callId: null,
    attemptId: null,
    fromFirstCall: false,
    failureId: null,
    recovering: [],
    retired: false,
    createdAt: draft.now,
    startedAt: null,
    endedAt: null,
    ...seed,
  });
}

export function reopenStage(stage: Stage): void {
  if (stage.endedAt === null) return;
  Object.assign(stage, {
    status: "pending",
    terminationReason: null,
    failureId: null,
    retired: false,
    startedAt: null,
    endedAt: null,
  } satisfies Partial<Stage>);
}

/** What a step means for one that waits for it. An open step blocks it for now. */
export function effectOf(above: Step): "pass" | "skip" | "block" {
  if (isSuccess(above.status) || above.tolerated) return "pass";
  return above.status === "skipped" ? "skip" : "block";
}

function blockedBy({ run }: Draft, above: Step): Ending {
  const message = `it did not run, because its dependency "${above.key}" failed`;
  return {
    status: run.rules.strictDependencies ? "failed" : "aborted",
    error: { reason: "dependency_failed", failed_step: above.key, message },
  };
}

/** Ends a step, with an attempt that was waiting for something. Its dependants are left for the caller to end. */
export function closeStep(draft: Draft, step: Step, ending: Ending): void {
  const attempt = draft.openAttemptOf(step);
  if (attempt?.status === "waiting") draft.updateAttempt(attempt, { status: ending.status });
  draft.updateStep(step, { question: null, children: null, collecting: false, endedAt: draft.now, ...ending });
}

export function makeReady(draft: Draft, step: Step): void {
  draft.updateStep(step, { status: "ready", dueAt: draft.now });
}

/** Whether a pending step waits for nothing more. An attempt from before a reset must end first, or two would overlap. */
function isFree(step: Step): boolean {
  return step.status === "pending" && step.unmet === 0 && !step.live;
}

/** Ends a step and counts its dependants down. Those that it blocks or skips end too, and so on. */
export function endStep(draft: Draft, first: Step, ending: Ending): void {
  closeStep(draft, first, ending);
  const ended = [first];
  for (const above of ended) {
    const effect = effectOf(above);
    const dependants = draft.dependantsOf(above);
    const followers = new Set(effect === "skip" ? above.followers : []);
    for (const step of dependants.filter(({ status }) => status === "pending")) {
      step.unmet -= 1;
      // A skip waits for the other dependencies, so that a failure among them wins whichever came first.
      step.skips ||= effect === "skip" && !followers.has(step.id);
      if (effect !== "block" && !isFree(step)) continue;
      if (effect !== "block" && !step.skips) makeReady(draft, step);
      else {
        closeStep(draft, step, effect === "block" ? blockedBy(draft, above) : { status: "skipped" });
        ended.push(step);
      }
    }
  }
}

/** Lets a pending step go on, if it waits for nothing more. */
export function release(draft: Draft, step: Step): void {
  if (!isFree(step)) return;
  if (step.skips) endStep(draft, step, { status: "skipped" });
  else makeReady(draft, step);
}

/** Makes pending steps wait for their dependencies among `known`, and lets those go on that have none to wait for. */
export function wire(draft: Draft, pending: LinkedStep[], known: Step[]): void {
  const byKey = new Map(known.map((step) => [step.key, step]));
  const added = new Map<Step, { dependants: string[]; followers: string[] }>();
  const blockers = new Map<Step, Step>();
  // A later lap of a stage may depend on a step that depended on an earlier lap, and a retry may reset both.
  const hasCycle = draft.run.stageCount > 1 && findCycle(pending) !== undefined;
  for (const step of pending) {
    step.unmet = 0;
    step.skips = false;
    const needs = new Set(step.needs);
    for (const key of new Set([...needs, ...step.follows])) {
      const above = byKey.get(key);
      if (!above || (hasCycle && above.stageId !== step.stageId && above.number > step.number)) continue;
      if (!hasEnded(above.status)) {
        step.unmet += 1;
        const edges = added.get(above) ?? { dependants: [], followers: [] };
        added.set(above, edges);
        edges.dependants.push(step.id);
        if (!needs.has(key)) edges.followers.push(step.id);
      } else if (step.id !== draft.run.aloneStepId) {
        if (effectOf(above) === "block") blockers.set(step, above);
        step.skips ||= effectOf(above) === "skip" && needs.has(key);
      }
    }
  }
  for (const [above, { dependants, followers }] of added) {
    above.dependants = above.dependants?.concat(dependants);
    if (followers.length > 0) above.followers = above.followers?.concat(followers);
  }
  for (const [step, above] of blockers) if (step.status === "pending") endStep(draft, step, blockedBy(draft, above));
  for (const step of pending) release(draft, step);
}

/** Wires the whole graph afresh, after steps were reset or replaced. */
export function rewire(draft: Draft): void {
  const graph = draft.graph();
  // The edges of an ended step are not read until it is reset, so they need not be written now.
  for (const step of graph) {
    if (!hasEnded(step.status) && step.dependants.length > 0) Object.assign(step, { dependants: [], followers: [] });
  }
  wire(
    draft,
    graph.filter(({ status }) => status === "pending"),
    graph,
  );
  draft.run.aloneStepId = null;
}
