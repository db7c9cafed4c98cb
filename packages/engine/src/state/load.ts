import { hasEnded, type StepRole } from "@millrace/model";
import type { AttemptRow, StageRow } from "../db/schema.ts";
import { stepNotFound } from "../refusals.ts";
import type { LinkedStep, Step } from "./rows.ts";
import * as rows from "./rows.ts";
import type { RunState } from "./run-state.ts";

// Each loader merges what the database holds with what this transition has changed and not yet written.

const byNumber = (a: { number: number }, b: { number: number }): number => a.number - b.number;

function isLinked(step: Step): step is LinkedStep {
  return step.needs !== undefined;
}

export async function loadStages(state: RunState): Promise<StageRow[]> {
  const hasAll = state.loadedStages().length === state.run.stageCount;
  const read = hasAll ? [] : await rows.stagesOfRun(state.session).execute({ runId: state.run.id });
  for (const stage of read) state.changes.stages.adopt(stage);
  return state.loadedStages().sort(byNumber);
}

async function adopt(state: RunState, read: () => Promise<Step[]>): Promise<Step[]> {
  if (state.isNew) return [];
  const steps = (await read()).map((step) => state.changes.steps.adopt(step));
  if (steps.some((step) => step.stageId !== null && !state.stageOf(step))) await loadStages(state);
  return steps;
}

async function loadWhere(state: RunState, read: () => Promise<Step[]>, test: (step: Step) => boolean): Promise<Step[]> {
  await adopt(state, read);
  return state.loadedSteps().filter(test).sort(byNumber);
}

export async function loadSteps(state: RunState, ids: string[]): Promise<Step[]> {
  const missing = ids.filter((id) => !state.changes.steps.get(id));
  if (missing.length > 0) await adopt(state, () => rows.stepsById(state.session).execute({ ids: missing }));
  return ids.flatMap((id) => state.changes.steps.get(id) ?? []);
}

export async function loadStep(state: RunState, id: string | null): Promise<Step | undefined> {
  return id === null ? undefined : (await loadSteps(state, [id]))[0];
}

export async function loadLinked(state: RunState, step: Step): Promise<LinkedStep> {
  if (!isLinked(step)) await adopt(state, () => rows.linkedStepById(state.session).execute({ id: step.id }));
  if (!isLinked(step)) throw new Error(`step ${step.id} is gone from its locked run`);
  return step;
}

export async function loadByKeys(state: RunState, keys: string[], role: StepRole = "step"): Promise<LinkedStep[]> {
  const wanted = new Set(keys);
  const read = (): Promise<Step[]> => rows.linkedStepsByKey(state.session).execute({ keys, runId: state.run.id });
  return (await loadWhere(state, read, (step) => step.role === role && wanted.has(step.key))).filter(isLinked);
}

export async function requireStep(state: RunState, key: string): Promise<LinkedStep> {
  const [step] = key.includes("\0") ? [] : await loadByKeys(state, [key]);
  if (!step) throw stepNotFound(key);
  return step;
}

/** All of the flow's own steps. Its cost grows with the graph, so it has no place in finishing a step. */
export async function loadGraph(state: RunState): Promise<LinkedStep[]> {
  const read = (): Promise<Step[]> => rows.graphOfRun(state.session).execute({ runId: state.run.id });
  return (await loadWhere(state, read, (step) => step.role === "step")).filter(isLinked);
}

export function loadSideSteps(state: RunState): Promise<Step[]> {
  const read = (): Promise<Step[]> => rows.sideStepsOfRun(state.session).execute({ runId: state.run.id });
  return loadWhere(state, read, (step) => step.role !== "step");
}

export function loadOpenSteps(state: RunState): Promise<Step[]> {
  const read = (): Promise<Step[]> => rows.openStepsOfRun(state.session).execute({ runId: state.run.id });
  return loadWhere(state, read, (step) => !hasEnded(step.status));
}

/** The flow's own steps that failed, or only partly succeeded. */
export function loadUnsuccessful(state: RunState): Promise<Step[]> {
  const read = (): Promise<Step[]> => rows.unsuccessfulStepsOfRun(state.session).execute({ runId: state.run.id });
  return loadWhere(state, read, ({ role, status }) => role === "step" && /^(failed|partially)/.test(status));
}

/** The first `limit` ready steps. */
export async function loadReady(state: RunState, limit: number): Promise<Step[]> {
  const ready = (): Step[] => state.loadedSteps().filter((step) => step.status === "ready");
  if (ready().length < state.run.readySteps) {
    // The database still shows as ready those that this transition has sent on their way.
    const wanted = { runId: state.run.id, limit: limit + state.changes.dispatched };
    await adopt(state, () => rows.readyStepsOfRun(state.session).execute(wanted));
  }
  return ready().sort(byNumber).slice(0, limit);
}

export async function loadDependants(state: RunState, step: Step): Promise<Step[]> {
  return loadSteps(state, step.dependants ?? (await loadLinked(state, step)).dependants);
}

export async function loadAttempt(state: RunState, id: string | null): Promise<AttemptRow | undefined> {
  if (id === null) return undefined;
  const { attempts } = state.changes;
  const [attempt] = attempts.get(id) ? [] : await rows.attemptById(state.session).execute({ id });
  return attempt ? attempts.adopt(attempt) : attempts.get(id);
}
