import type { Engine } from "../engine.ts";
import { stop } from "../lifecycle/stop.ts";
import { wrongRunState } from "../refusals.ts";
import type { RunState } from "../state/run-state.ts";
import { by, type Caller, transition } from "./transition.ts";

export interface Stopped {
  /** How many running steps were told to stop. */
  stoppedSteps: number;
  alreadyAborted: boolean;
}

/** Aborts a run. A script flow's ends at once; a declared flow's when its steps and handlers have. */
export function stopRun(
  engine: Engine,
  runId: string,
  { force }: { force: boolean },
  caller: Caller = {},
): Promise<Stopped> {
  const change = async (state: RunState): Promise<Stopped> => {
    const { run } = state;
    if (run.status === "aborted") return { stoppedSteps: 0, alreadyAborted: true };
    if (run.endedAt !== null) throw wrongRunState(run.status, "abort");
    state.note("info", `Run aborted${by(caller)}${force ? ", with force" : ""}`);
    return { stoppedSteps: await stop(state, "stopped", force), alreadyAborted: false };
  };
  return transition(engine, runId, change, caller);
}
