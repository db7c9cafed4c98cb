import type { Engine } from "../engine.ts";
import { wrongRunState } from "../refusals.ts";
import type { RunState } from "../state/run-state.ts";
import { by, type Caller, transition } from "./transition.ts";

/** Running steps finish, and nothing starts. Tickets that are out are turned away when they are used. */
export function pauseRun(engine: Engine, runId: string, caller: Caller = {}): Promise<void> {
  const change = async (state: RunState): Promise<void> => {
    const { run } = state;
    if (run.status !== "queued" && run.status !== "running") throw wrongRunState(run.status, "pause");
    run.status = "paused";
    state.note("info", `Run paused${by(caller)}`);
  };
  return transition(engine, runId, change, caller);
}

export function resumeRun(engine: Engine, runId: string, caller: Caller = {}): Promise<void> {
  const change = async (state: RunState): Promise<void> => {
    const { run } = state;
    if (run.status === "waiting") throw wrongRunState(run.status, "resume a run that waits for an answer");
    if (run.status !== "paused") throw wrongRunState(run.status, "resume");
    run.status = run.admitted && run.startedAt !== null ? "running" : "queued";
    if (!run.admitted && run.queue !== null) state.changes.outbox.queues.add(run.queue);
    state.note("info", `Run resumed${by(caller)}`);
  };
  return transition(engine, runId, change, caller);
}
