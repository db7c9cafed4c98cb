import type { Json, JsonObject } from "@millrace/model";
import { type ProtocolRunStatus, protocolRunStatus, Refusal } from "@millrace/model";
import type { Engine } from "../engine.ts";
import { cutShort } from "../lifecycle/called.ts";
import { wrongRunState } from "../refusals.ts";
import { requireStep } from "../state/load.ts";
import type { RunState } from "../state/run-state.ts";
import { by, type Caller, transition } from "./transition.ts";

// What scripts say about their own runs and steps. A member that is undefined is left as it is.

export interface RunPatch {
  name?: string;
  description?: string;
  output?: Json;
  error?: Json;
  status?: ProtocolRunStatus;
}

export interface StepPatch {
  fields?: JsonObject;
  postedOutput?: Json;
  postedError?: Json;
}

function defined(patch: object): object {
  return Object.fromEntries(Object.entries(patch).filter(([, value]) => value !== undefined));
}

async function setStatus(state: RunState, status: ProtocolRunStatus, caller: Caller): Promise<void> {
  const { run } = state;
  if (status === protocolRunStatus(run.status)) return;
  if (status === "running" && run.status === "queued") {
    if (run.admitted) run.status = status;
    return;
  }
  if (run.endedAt !== null || (status !== "completed" && status !== "failed")) {
    throw wrongRunState(run.status, `set the status to ${status}`, 409);
  }
  if (run.rules.kind !== "called")
    throw new Refusal(409, "RUN_STATE", "the steps of a YAML flow decide its status; abort the run to end it");
  state.note("info", `Run ended as ${status}${by(caller)}`);
  await cutShort(state, status === "completed" ? "succeeded" : "failed", { spareCall: true });
}

export function patchRun(engine: Engine, runId: string, { status, ...rest }: RunPatch, caller: Caller): Promise<void> {
  const change = async (state: RunState): Promise<void> => {
    Object.assign(state.run, defined(rest));
    if (status) await setStatus(state, status, caller);
  };
  return transition(engine, runId, change, caller);
}

/** Returns when the step ended, if it has. */
export function patchStep(
  engine: Engine,
  runId: string,
  key: string,
  patch: StepPatch,
  caller: Caller,
): Promise<number | null> {
  const change = async (state: RunState): Promise<number | null> =>
    Object.assign(await requireStep(state, key), defined(patch)).endedAt;
  return transition(engine, runId, change, caller);
}
