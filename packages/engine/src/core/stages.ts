import { overLimit, Refusal, type StepCache, type StepStatus } from "@millrace/model";
import type { Caller } from "./control.ts";
import type { Draft } from "./draft.ts";
import { addStage, addStep, removeStep, reopenStage, resetStep, rewire, type StepSeed, wire } from "./graph.ts";
import { WrongRunState } from "./refusals.ts";
import type { Attempt, Stage, Step } from "./state.ts";
import { findCycle } from "./topology.ts";

// How a flow adds steps to its run while the run is under way.

interface PostedStep {
  key: string;
  name: string;
  needs: string[];
  maxRetries: number;
  env: Record<string, string>;
  onWorkerLost: "rerun" | "fail";
  cache?: StepCache;
}

export interface PostedStage {
  name: string;
  final: boolean;
  steps: PostedStep[];
}

export type ScheduledSteps = { key: string; name: string; status: StepStatus }[];

interface Poster {
  attempt?: Attempt;
  call?: Step;
  recovering: string[];
}

function posterOf(draft: Draft, { attemptId }: Caller): Poster {
  const attempt = draft.attempts.get(attemptId ?? "");
  const step = attempt?.runId === draft.run.id ? draft.step(attempt.stepId) : undefined;
  if (step?.role === "call") return { attempt, call: step, recovering: step.recovering ?? [] };
  return { recovering: (step && draft.stageOf(step)?.recovering) ?? [] };
}

/** Keeps a flow that ignores `MAXQ_FAILED_STAGE` from starting over for ever. */
function refuseRestart(stage: Stage, { call }: Poster): void {
  const failedStage = call?.spec?.kind === "call" ? call.spec.failedStage : undefined;
  if (failedStage === undefined || (stage.name !== failedStage && !stage.fromFirstCall)) return;
  const message = `stage "${stage.name}" has run already, and this call is about the failure of "${failedStage}"; check MAXQ_FAILED_STAGE in flow.sh`;
  throw new Refusal("conflict", "STAGE_ALREADY_SCHEDULED", message, { stage: stage.name });
}

function isRepeat(stage: Stage, { call, attempt }: Poster, caller: Caller): boolean {
  const byEarlierTry = stage.callId === call?.id && stage.attemptId !== attempt?.id;
  return stage.endedAt === null || byEarlierTry || stage.postId === caller.requestId;
}

/** The keys of the posted steps and of their dependencies. */
export function keysIn({ steps }: PostedStage): string[] {
  return [...new Set(steps.flatMap(({ key, needs }) => [key, ...needs]))];
}

function checkSize(draft: Draft, { steps }: PostedStage, stage: Stage | undefined): void {
  const { limits } = draft.inputs;
  // The count also numbers calls and earlier laps, so it only says when a real count is needed.
  if (draft.run.stepCount + steps.length <= limits.stepsPerRun) return;
  const total = draft.graph().filter(({ stageId }) => stageId !== stage?.id).length + steps.length;
  if (total <= limits.stepsPerRun) return;
  throw new Refusal(
    "invalid",
    "LIMIT_EXCEEDED",
    `the run would have ${total} steps; ${overLimit(limits, "stepsPerRun")}`,
  );
}

/** `others` are steps of the run that stay as they are. */
function checkGraph({ steps }: PostedStage, others: Step[]): void {
  const keys = new Set(others.map((step) => step.key));
  for (const { key } of steps) {
    const message = `step id "${key}" is used twice; ids are unique within a run`;
    if (keys.has(key)) throw new Refusal("invalid", "DUPLICATE_STEP_ID", message, { stepId: key });
    keys.add(key);
  }
  for (const { key, needs } of steps) {
    const unknown = needs.find((need) => !keys.has(need));
    if (unknown === undefined) continue;
    const message = `step "${key}" depends on "${unknown}", which is not a step of this run`;
    throw new Refusal("invalid", "UNKNOWN_DEPENDENCY", message, { stepId: key, dependency: unknown });
  }
  const pending = others.flatMap(({ key, needs, status }) => (status === "pending" && needs ? { key, needs } : []));
  const cycle = findCycle([...steps, ...pending]);
  if (cycle)
    throw new Refusal("invalid", "DEPENDENCY_CYCLE", `steps depend on each other in a cycle: ${cycle.join(" → ")}`);
}

function seedOf({ key, name, needs, onWorkerLost, env, maxRetries, cache }: PostedStep, stage: Stage): StepSeed {
  const spec = { kind: "step", env, maxRetries, cache } as const;
  return { role: "step", key, name, needs, onWorkerLost, stageId: stage.id, spec };
}

function addFirstLap(draft: Draft, stage: Stage, posted: PostedStage): void {
  const others = draft.stepsByKey(keysIn(posted));
  checkGraph(posted, others);
  const steps = posted.steps.map((step) => addStep(draft, seedOf(step, stage)));
  if (draft.run.phase === "main") wire(draft, steps, [...others, ...steps]);
}

/** A step with the same key keeps its row, and so the attempts of earlier laps. */
function addNextLap(draft: Draft, stage: Stage, posted: PostedStage): void {
  const graph = draft.graph();
  checkGraph(
    posted,
    graph.filter(({ stageId }) => stageId !== stage.id),
  );
  const old = new Map(graph.filter(({ stageId }) => stageId === stage.id).map((step) => [step.key, step]));
  reopenStage(stage);
  for (const step of posted.steps) {
    const kept = old.get(step.key);
    old.delete(step.key);
    if (!kept) addStep(draft, seedOf(step, stage));
    else {
      resetStep(draft, kept);
      draft.run.stepCount += 1;
      Object.assign(kept, seedOf(step, stage), { number: draft.run.stepCount });
    }
  }
  for (const step of old.values()) removeStep(draft, step);
  if (draft.run.phase === "main") rewire(draft);
}

/** Stores a stage whole, or not at all. */
export function postStage(draft: Draft, { posted }: { posted: PostedStage }, caller: Caller): ScheduledSteps {
  const { run } = draft;
  const stages = draft.allStages();
  const known = stages.find(({ name }) => name === posted.name);
  const wasAnswered = known !== undefined && known.postId === caller.requestId;
  if (run.endedAt !== null && !wasAnswered) throw new WrongRunState(run.status, "add a stage");
  if (!run.rules.callsFlow) throw new Refusal("invalid", "RUN_STATE", "only the run of a script flow takes stages");

  const poster = posterOf(draft, caller);
  if (known) refuseRestart(known, poster);
  if (poster.attempt) poster.attempt.posts = "accepted";
  if (known && isRepeat(known, poster, caller)) return draft.allSteps(({ stageId }) => stageId === known.id);

  checkSize(draft, posted, known);
  const failures = new Set(stages.filter((other) => other !== known).map((other) => other.failureId));
  const stage =
    known ?? addStage(draft, { name: posted.name, final: posted.final, fromFirstCall: poster.call?.number === 1 });
  Object.assign(stage, {
    final: posted.final,
    postId: caller.requestId ?? null,
    callId: poster.call?.id ?? null,
    attemptId: poster.attempt?.id ?? null,
    recovering: poster.recovering.filter((id) => failures.has(id)),
  } satisfies Partial<Stage>);
  if (known) addNextLap(draft, stage, posted);
  else addFirstLap(draft, stage, posted);
  return posted.steps.map(({ key, name }) => ({ key, name, status: "pending" }));
}

/** Remembers that a call's stage was refused, since `flow.sh` may well not notice. */
export function noteRefusedStage(draft: Draft, { message }: { message: string }, caller: Caller): void {
  const { attempt } = posterOf(draft, caller);
  if (!attempt || draft.run.endedAt !== null) return;
  attempt.posts ??= "refused";
  draft.log("error", `A stage was refused: ${message}`);
}
