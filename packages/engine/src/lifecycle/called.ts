import type { Json, ScriptSpec } from "@millrace/model";
import { hasEnded, type Outcome } from "@millrace/model";
import type { StageRow } from "../db/schema.ts";
import { closeStep, type Ending, release } from "../graph/settle.ts";
import { newId } from "../ids.ts";
import { loadLinked, loadOpenSteps, loadStages, loadStep } from "../state/load.ts";
import { addStep } from "../state/make.ts";
import type { Step } from "../state/rows.ts";
import type { RunState } from "../state/run-state.ts";
import { endRun, requestStop } from "./end-run.ts";

// The life of a run whose flow is called back for each next stage.

type Call = Extract<ScriptSpec, { kind: "call" }>;

/** The calls of one run never overlap, so each waits for the one before. */
export async function takeTurn(state: RunState, call: Step): Promise<void> {
  const previous = await loadStep(state, state.run.currentStepId);
  call.unmet = call.live ? 1 : 0;
  call.dependants = [];
  if (previous && previous !== call && !hasEnded(previous.status)) {
    (await loadLinked(state, previous)).dependants = [call.id];
    call.unmet += 1;
  }
  state.run.currentStepId = call.id;
  await release(state, call);
}

export async function addCall(state: RunState, script: Call, recovering: string[]): Promise<void> {
  const key = `call-${state.run.stepCount + 1}`;
  await takeTurn(state, addStep(state, { role: "call", key, name: "flow.sh", script, recovering }));
}

async function endStage(state: RunState, stage: StageRow): Promise<void> {
  const failed = stage.failedSteps > 0;
  stage.status = failed ? "failed" : "succeeded";
  stage.endedAt = state.now;
  if (stage.retired) return;
  if (failed) {
    stage.failureId = newId();
    await addCall(state, { kind: "call", failedStage: stage.name }, [...stage.recovering, stage.failureId]);
  } else if (!stage.final) {
    await addCall(state, { kind: "call", completedStage: stage.name }, stage.recovering);
  }
}

/** The first failed stage in whose recovery no final stage has completed. */
function unrecovered(stages: StageRow[]): StageRow | undefined {
  const counted = stages.filter((stage) => !stage.retired);
  const finals = counted.filter((stage) => stage.final && stage.status === "succeeded");
  const recovered = new Set(finals.flatMap((stage) => stage.recovering));
  return counted.find(({ status, failureId }) => status === "failed" && !recovered.has(failureId ?? ""));
}

export async function advanceCalled(state: RunState): Promise<void> {
  const { run } = state;
  for (const stage of state.loadedStages()) {
    if (stage.endedAt === null && stage.openSteps === 0) await endStage(state, stage);
  }
  if (run.openSteps > 0 || run.status === "paused") return;
  const failed = unrecovered(await loadStages(state));
  if (!failed) return endRun(state, "succeeded");
  endRun(state, "failed", { reason: "stage_failed", stage: failed.name, message: `stage "${failed.name}" failed` });
}

/** Ends the run at once, and returns how many scripts it told to stop. They may take longer. */
export async function cutShort(
  state: RunState,
  outcome: Outcome,
  options: { error?: Json; force?: boolean; spareCall?: boolean } = {},
): Promise<number> {
  const terminationReason = outcome === "aborted" ? "aborted" : null;
  const ending: Ending = { status: terminationReason ?? "cancelled", terminationReason };
  let stopped = 0;
  for (const step of await loadOpenSteps(state)) {
    if (step.status === "running") {
      if (options.spareCall && step.role === "call") continue;
      await requestStop(state, step, "stopped", options.force ?? false);
      stopped += 1;
    }
    closeStep(state, step, ending);
  }
  for (const stage of await loadStages(state)) {
    if (stage.endedAt === null) Object.assign(stage, { status: "failed", endedAt: state.now, terminationReason });
  }
  state.run.terminationReason = terminationReason;
  endRun(state, outcome, options.error);
  return stopped;
}
