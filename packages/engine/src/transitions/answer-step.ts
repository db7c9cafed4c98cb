import { hasEnded, Refusal } from "@millrace/model";
import type { Engine } from "../engine.ts";
import { endStep } from "../graph/settle.ts";
import { rewire, withAllBelow } from "../graph/wire.ts";
import { dropStep, stop } from "../lifecycle/stop.ts";
import { loadAttempt, loadGraph, requireStep } from "../state/load.ts";
import { resetStep } from "../state/make.ts";
import type { LinkedStep } from "../state/rows.ts";
import type { RunState } from "../state/run-state.ts";
import { by, type Caller, transition } from "./transition.ts";

export interface Answer {
  key: string;
  decision: "approve" | "reject" | "push-back";
  /** Checked against the question's fields by the caller. */
  values: Record<string, string>;
  reason?: string;
}

async function pushBack(state: RunState, step: LinkedStep, rewindTo: string): Promise<void> {
  const graph = await loadGraph(state);
  const again = withAllBelow(graph, [await requireStep(state, rewindTo), step]);
  const busy = again.find((other) => other.status === "running" || other.brood);
  if (busy) throw new Refusal(400, "STEP_STATE", `cannot push back while step "${busy.key}" is running`);
  for (const other of again) {
    if (!hasEnded(other.status)) await dropStep(state, other, { status: "rejected" });
    resetStep(state, other);
  }
  await rewire(state);
}

/** A person's answer to a step that waits for one. */
export function answerStep(engine: Engine, runId: string, answer: Answer, caller: Caller = {}): Promise<void> {
  const change = async (state: RunState): Promise<void> => {
    const step = await requireStep(state, answer.key);
    const { question } = step;
    if (!question) throw new Refusal(400, "STEP_STATE", `step "${step.key}" is not waiting for an answer`);
    const why = `${by(caller)}${answer.reason ? `: ${answer.reason}` : ""}`;

    if (answer.decision === "approve") {
      const attempt = await loadAttempt(state, step.attemptId);
      if (attempt) Object.assign(attempt, { status: "succeeded", endedAt: state.now });
      const outputs = { ...step.outputs, [question.into]: { ...step.outputs?.[question.into], ...answer.values } };
      await endStep(state, step, { status: "succeeded", outputs });
      state.note("info", `Step approved${why}`, step);
    } else if (answer.decision === "reject") {
      await dropStep(state, step, { status: "rejected", error: { reason: "rejected", message: `rejected${why}` } });
      state.run.error ??= { reason: "rejected", step: step.key, message: `step "${step.key}" was rejected${why}` };
      await stop(state, "rejected", false);
      state.note("info", `Step rejected${why}`, step);
    } else {
      if (question.rewindTo === undefined)
        throw new Refusal(400, "STEP_STATE", `step "${step.key}" cannot be pushed back`);
      await pushBack(state, step, question.rewindTo);
      state.note("info", `Step pushed back${why}`, step);
    }
  };
  return transition(engine, runId, change, caller);
}
