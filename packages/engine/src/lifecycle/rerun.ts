import { hasEnded } from "@millrace/model";
import type { StageRow } from "../db/schema.ts";
import { closeStep } from "../graph/settle.ts";
import { rewire, withAllBelow } from "../graph/wire.ts";
import { loadGraph, loadSideSteps, loadStages } from "../state/load.ts";
import { reopenStage, resetStep } from "../state/make.ts";
import type { LinkedStep } from "../state/rows.ts";
import type { RunState } from "../state/run-state.ts";
import { requestAdmission } from "./advance.ts";
import { takeTurn } from "./called.ts";
import { reviveRun } from "./end-run.ts";

function failuresOf(stages: StageRow[]): Set<string> {
  return new Set(stages.flatMap((stage) => stage.failureId ?? []));
}

function followsFrom(failures: Set<string>, { recovering }: { recovering: string[] | null }): boolean {
  return recovering?.some((id) => failures.has(id)) ?? false;
}

async function rerunCalled(state: RunState, reopened: StageRow[], steps: LinkedStep[]): Promise<void> {
  const stages = await loadStages(state);
  const [failures, undone] = [failuresOf(stages), failuresOf(reopened)];
  for (const stage of stages) stage.retired ||= followsFrom(undone, stage);
  for (const stage of reopened) reopenStage(stage);
  for (const step of steps) resetStep(state, step);
  await rewire(state);

  const calls = (await loadSideSteps(state)).filter((call) => call.status !== "succeeded");
  state.run.currentStepId = calls.find((call) => call.status === "running")?.id ?? null;
  for (const call of calls) {
    if (call.status === "running") call.dependants = [];
    else if (call.retired || followsFrom(hasEnded(call.status) ? failures : undone, call)) {
      if (!hasEnded(call.status)) closeStep(state, call, { status: "cancelled" });
      call.retired = true;
    } else {
      resetStep(state, call);
      await takeTurn(state, call);
    }
  }
}

async function rerunDeclared(state: RunState, steps: LinkedStep[], hadEnded: boolean): Promise<void> {
  for (const stage of await loadStages(state)) reopenStage(stage);
  for (const step of steps) resetStep(state, step);
  if (!hadEnded && state.run.phase === "main") return rewire(state);
  for (const side of await loadSideSteps(state)) side.retired ||= hasEnded(side.status);
  Object.assign(state.run, { phase: "opening", cursor: 0, unprepared: false, currentStepId: null, nextStartAt: null });
}

/** Runs these ended steps again. In a script flow, so do their stages, and the calls that were cut short. */
export async function rerunSteps(state: RunState, steps: LinkedStep[], stages: StageRow[] = []): Promise<void> {
  const hadEnded = state.run.endedAt !== null;
  reviveRun(state);
  const reopened = [...new Set([...stages, ...steps.flatMap((step) => state.stageOf(step) ?? [])])];
  await (state.run.rules.kind === "called"
    ? rerunCalled(state, reopened, steps)
    : rerunDeclared(state, steps, hadEnded));
  requestAdmission(state);
}

/** Runs again whatever did not get through. */
export async function rerunUnfinished(state: RunState): Promise<void> {
  const graph = await loadGraph(state);
  state.run.aloneStepId = null;
  if (state.run.rules.kind === "declared") {
    const unfinished = graph.filter(({ status }) => ["failed", "aborted", "cancelled", "rejected"].includes(status));
    return rerunSteps(state, withAllBelow(graph, unfinished));
  }
  const stages = await loadStages(state);
  const failures = failuresOf(stages);
  for (const stage of stages) stage.retired ||= followsFrom(failures, stage);
  const failed = stages.filter((stage) => stage.status === "failed" && !stage.retired);
  const marked = new Set(
    withAllBelow(
      graph,
      graph.filter((step) => step.error?.reason === "marked"),
    ),
  );
  const steps = graph.filter(
    (step) => !state.stageOf(step)?.retired && (step.status !== "succeeded" || marked.has(step)),
  );
  return rerunSteps(state, steps, failed);
}
