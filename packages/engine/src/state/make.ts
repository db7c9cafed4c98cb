import type { StageRow, StepRow } from "../db/schema.ts";
import { newId } from "../ids.ts";
import { count } from "./counts.ts";
import type { LinkedStep, Step } from "./rows.ts";
import type { RunState } from "./run-state.ts";

export type StepSeed = Pick<StepRow, "role" | "key"> & Partial<StepRow>;

/** A step that has not been tried. */
const untried = {
  status: "pending",
  unmet: 0,
  skips: false,
  route: null,
  dueAt: null,
  starts: 0,
  retries: 0,
  passes: 0,
  losses: 0,
  brood: null,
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

export function addStep(state: RunState, seed: StepSeed): LinkedStep {
  const { run } = state;
  run.stepCount += 1;
  const step = state.changes.steps.add<StepRow>({
    id: newId(),
    runId: run.id,
    stageId: null,
    number: run.stepCount,
    name: seed.key,
    script: null,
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
    createdAt: state.now,
    ...untried,
    ...seed,
  });
  count(run, state.stageOf(step), step, 1);
  return step;
}

/** Makes an ended step pending again. Its earlier attempts stay on record. */
export function resetStep(state: RunState, step: Step): void {
  // A step that did not get through resumes its children. Any other starts new ones.
  const resumes = ["failed", "aborted", "cancelled"].includes(step.status) && step.error?.reason !== "marked";
  state.move(step, { ...untried, batch: resumes ? step.batch : step.batch + 1 });
}

export function removeStep(state: RunState, step: Step): void {
  count(state.run, state.stageOf(step), step, -1);
  state.changes.steps.remove(step);
}

export function addStage(state: RunState, seed: Pick<StageRow, "name" | "final"> & Partial<StageRow>): StageRow {
  state.run.stageCount += 1;
  return state.changes.stages.add<StageRow>({
    id: newId(),
    runId: state.run.id,
    number: state.run.stageCount,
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
    createdAt: state.now,
    startedAt: null,
    endedAt: null,
    ...seed,
  });
}

export function reopenStage(stage: StageRow): void {
  if (stage.endedAt === null) return;
  Object.assign(stage, {
    status: "pending",
    terminationReason: null,
    failureId: null,
    retired: false,
    startedAt: null,
    endedAt: null,
  } satisfies Partial<StageRow>);
}
