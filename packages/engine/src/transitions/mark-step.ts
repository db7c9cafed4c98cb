import type { Engine } from "../engine.ts";
import { closeStep } from "../graph/settle.ts";
import { wrongRunState } from "../refusals.ts";
import { requireStep } from "../state/load.ts";
import type { RunState } from "../state/run-state.ts";
import { by, type Caller, transition } from "./transition.ts";

export interface Mark {
  key: string;
  status: "succeeded" | "failed";
}

/** Overrides a step's result in an ended run, so that a retry passes over it, or runs it and what follows. */
export function markStep(engine: Engine, runId: string, { key, status }: Mark, caller: Caller = {}): Promise<void> {
  const change = async (state: RunState): Promise<void> => {
    const { run } = state;
    const step = await requireStep(state, key);
    if (run.endedAt === null) throw wrongRunState(run.status, "mark a step before the run has ended");
    const message = `marked as ${status}${by(caller)}`;
    const error = status === "failed" ? { reason: "marked", message } : null;
    closeStep(state, step, {
      status,
      error,
      tolerated: false,
      terminationReason: null,
      endedAt: step.endedAt ?? state.now,
    });
    state.note("info", `Step ${message}`, step);
    if (status === "succeeded") return;
    const stage = state.stageOf(step);
    if (stage) stage.status = "failed";
    if (run.status === "succeeded" || run.status === "partially_succeeded") {
      Object.assign(run, {
        status,
        outcome: status,
        error: { reason: "step_failed", step: key, message: `step "${key}" was ${message}` },
      });
    }
  };
  return transition(engine, runId, change, caller);
}
