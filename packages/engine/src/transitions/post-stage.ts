import type { StepStatus } from "@millrace/model";
import { overLimit, Refusal } from "@millrace/model";
import type { AttemptRow, StageRow } from "../db/schema.ts";
import type { Engine } from "../engine.ts";
import { findCycle, rewire, wire } from "../graph/wire.ts";
import { wrongRunState } from "../refusals.ts";
import { loadAttempt, loadByKeys, loadGraph, loadStages, loadStep } from "../state/load.ts";
import { addStage, addStep, removeStep, reopenStage, resetStep, type StepSeed } from "../state/make.ts";
import type { LinkedStep, Step } from "../state/rows.ts";
import type { RunState } from "../state/run-state.ts";
import { type Caller, transition } from "./transition.ts";

export interface PostedStep {
  key: string;
  name: string;
  needs: string[];
  maxRetries: number;
  env: Record<string, string>;
  onWorkerLost: "rerun" | "fail";
}

export interface PostedStage {
  name: string;
  final: boolean;
  steps: PostedStep[];
}

export type Scheduled = { key: string; name: string; status: StepStatus }[];

interface Poster {
  attempt?: AttemptRow;
  call?: Step;
  recovering: string[];
}

async function findPoster(state: RunState, { attemptId }: Caller): Promise<Poster> {
  const attempt = await loadAttempt(state, attemptId ?? null);
  const step = attempt?.runId === state.run.id ? await loadStep(state, attempt.stepId) : undefined;
  if (step?.role === "call") return { attempt, call: step, recovering: step.recovering ?? [] };
  return { recovering: (step && state.stageOf(step)?.recovering) ?? [] };
}

/** Keeps a flow that ignores `MAXQ_FAILED_STAGE` from starting over for ever. */
function refuseRestart(stage: StageRow, { call }: Poster): void {
  const failedStage = call?.script?.kind === "call" ? call.script.failedStage : undefined;
  if (failedStage === undefined || (stage.name !== failedStage && !stage.fromFirstCall)) return;
  const message = `stage "${stage.name}" has run already, and this call is about the failure of "${failedStage}"; check MAXQ_FAILED_STAGE in flow.sh`;
  throw new Refusal(409, "STAGE_ALREADY_SCHEDULED", message, { stage: stage.name });
}

function isRepeat(stage: StageRow, { call, attempt }: Poster, caller: Caller): boolean {
  const byEarlierTry = stage.callId === call?.id && stage.attemptId !== attempt?.id;
  return stage.endedAt === null || byEarlierTry || stage.postId === caller.requestId;
}

/** `others` are the run's steps that stay as they are. */
function checkGraph({ steps }: PostedStage, others: LinkedStep[]): void {
  const keys = new Set(others.map((step) => step.key));
  for (const { key } of steps) {
    if (keys.has(key)) {
      throw new Refusal(400, "DUPLICATE_STEP_ID", `step id "${key}" is used twice; ids are unique within a run`, {
        stepId: key,
      });
    }
    keys.add(key);
  }
  for (const { key, needs } of steps) {
    const unknown = needs.find((need) => !keys.has(need));
    if (unknown === undefined) continue;
    const message = `step "${key}" depends on "${unknown}", which is not a step of this run`;
    throw new Refusal(400, "UNKNOWN_DEPENDENCY", message, { stepId: key, dependency: unknown });
  }
  const cycle = findCycle([...steps, ...others.filter((step) => step.status === "pending")]);
  if (cycle) throw new Refusal(400, "DEPENDENCY_CYCLE", `steps depend on each other in a cycle: ${cycle.join(" → ")}`);
}

function seedOf({ key, name, needs, onWorkerLost, env, maxRetries }: PostedStep, stage: StageRow): StepSeed {
  return { role: "step", key, name, needs, onWorkerLost, stageId: stage.id, script: { kind: "step", env, maxRetries } };
}

async function addNew(state: RunState, posted: PostedStage, origin: Partial<StageRow>): Promise<void> {
  const mentioned = new Set(posted.steps.flatMap(({ key, needs }) => [key, ...needs]));
  const others = await loadByKeys(
    state,
    [...mentioned].filter((key) => !key.includes("\0")),
  );
  checkGraph(posted, others);
  const stage = addStage(state, { ...origin, name: posted.name, final: posted.final });
  const steps = posted.steps.map((step) => addStep(state, seedOf(step, stage)));
  await wire(state, steps, [...others, ...steps]);
}

/** Another lap. A step with the same id keeps its row, and so the attempts of earlier laps. */
async function replace(
  state: RunState,
  stage: StageRow,
  posted: PostedStage,
  origin: Partial<StageRow>,
): Promise<void> {
  const graph = await loadGraph(state);
  checkGraph(
    posted,
    graph.filter((step) => step.stageId !== stage.id),
  );
  const old = new Map(graph.filter((step) => step.stageId === stage.id).map((step) => [step.key, step]));
  reopenStage(stage);
  Object.assign(stage, origin, { final: posted.final, fromFirstCall: stage.fromFirstCall });
  for (const step of posted.steps) {
    const kept = old.get(step.key);
    old.delete(step.key);
    if (!kept) addStep(state, seedOf(step, stage));
    else {
      resetStep(state, kept);
      state.run.stepCount += 1;
      Object.assign(kept, seedOf(step, stage), { number: state.run.stepCount });
    }
  }
  for (const step of old.values()) removeStep(state, step);
  await rewire(state);
}

async function checkSize(state: RunState, { steps }: PostedStage, stage: StageRow | undefined): Promise<void> {
  const { limits } = state.changes.engine.settings;
  // The count also numbers calls and earlier laps, so it only says when a real count is needed.
  if (state.run.stepCount + steps.length <= limits.stepsPerRun) return;
  const total = (await loadGraph(state)).filter((step) => step.stageId !== stage?.id).length + steps.length;
  if (total <= limits.stepsPerRun) return;
  throw new Refusal(400, "LIMIT_EXCEEDED", `the run would have ${total} steps; ${overLimit(limits, "stepsPerRun")}`);
}

/** Stores a stage whole, or not at all. */
export function postStage(engine: Engine, runId: string, posted: PostedStage, caller: Caller): Promise<Scheduled> {
  const post = async (state: RunState): Promise<Scheduled> => {
    const { run } = state;
    const stages = await loadStages(state);
    const stage = stages.find(({ name }) => name === posted.name);
    const wasAnswered = stage !== undefined && stage.postId === caller.requestId;
    if (run.endedAt !== null && !wasAnswered) throw wrongRunState(run.status, "add a stage");
    if (run.rules.kind !== "called") throw new Refusal(400, "RUN_STATE", "only the run of a script flow takes stages");

    const poster = await findPoster(state, caller);
    if (stage) refuseRestart(stage, poster);
    if (poster.attempt) poster.attempt.posts = "accepted";
    if (stage && isRepeat(stage, poster, caller))
      return (await loadGraph(state)).filter((step) => step.stageId === stage.id);

    await checkSize(state, posted, stage);
    const failures = new Set(stages.filter((other) => other !== stage).map((other) => other.failureId));
    const origin: Partial<StageRow> = {
      postId: caller.requestId ?? null,
      callId: poster.call?.id ?? null,
      attemptId: poster.attempt?.id ?? null,
      fromFirstCall: poster.call?.number === 1,
      recovering: poster.recovering.filter((id) => failures.has(id)),
    };
    await (stage ? replace(state, stage, posted, origin) : addNew(state, posted, origin));
    return posted.steps.map(({ key, name }) => ({ key, name, status: "pending" }));
  };
  return transition(engine, runId, post, caller);
}

/** Remembers that a call's stage was refused, since `flow.sh` may well not notice. */
export function noteRefusedStage(engine: Engine, runId: string, caller: Caller, message: string): Promise<void> {
  const note = async (state: RunState): Promise<void> => {
    const { attempt } = await findPoster(state, caller);
    if (!attempt || state.run.endedAt !== null) return;
    attempt.posts ??= "refused";
    state.note("error", `A stage was refused: ${message}`);
  };
  return transition(engine, runId, note, caller);
}
