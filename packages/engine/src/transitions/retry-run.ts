import { hasEnded, isSuccess, protocolRunStatus, protocolStepStatus, Refusal } from "@millrace/model";
import type { Engine } from "../engine.ts";
import { withAllBelow } from "../graph/wire.ts";
import { rerunSteps, rerunUnfinished } from "../lifecycle/rerun.ts";
import { wrongRunState } from "../refusals.ts";
import { loadGraph, requireStep } from "../state/load.ts";
import type { RunState } from "../state/run-state.ts";
import type { Owner } from "./create-run.ts";
import { by, type Caller, transition } from "./transition.ts";

export interface RetryOptions {
  /** Also retries what has succeeded, which the script protocol refuses. */
  evenIfSucceeded?: boolean;
  owner?: Owner;
}

function takeOver({ run }: RunState, { owner }: RetryOptions): void {
  run.retries = 0;
  if (owner) Object.assign(run, { workerId: owner.id, seat: owner.seat, attached: true });
}

/** The same run goes on from where it stopped. */
export function retryRun(engine: Engine, runId: string, options: RetryOptions, caller: Caller = {}): Promise<void> {
  const change = async (state: RunState): Promise<void> => {
    const { status, endedAt } = state.run;
    if (endedAt === null) throw wrongRunState(status, "retry", 409);
    if (isSuccess(status) && !options.evenIfSucceeded) throw wrongRunState(status, "retry");
    await rerunUnfinished(state);
    takeOver(state, options);
    state.note("info", `Run retry requested${by(caller)}`);
  };
  return transition(engine, runId, change, caller);
}

export interface StepRetry extends RetryOptions {
  key: string;
  /** Which of the steps below it run again too. */
  below: "none" | "unfinished" | "all";
}

/** Runs one step again, and returns the keys of the others that go with it. */
export function retryStep(engine: Engine, runId: string, options: StepRetry, caller: Caller = {}): Promise<string[]> {
  const change = async (state: RunState): Promise<string[]> => {
    const { run } = state;
    const step = await requireStep(state, options.key);
    const allowed = options.evenIfSucceeded ? run.endedAt !== null : protocolRunStatus(run.status) === "failed";
    const canReopen = run.status === "paused" && run.phase !== "closing" && !options.owner;
    if (!allowed && !canReopen) throw wrongRunState(run.status, "retry a step");
    const word = protocolStepStatus(step.status);
    if (options.evenIfSucceeded ? !hasEnded(step.status) : word !== "failed") {
      throw new Refusal(400, "STEP_STATE", `cannot retry step "${step.key}": it is ${word}`);
    }

    const below = options.below === "none" ? [] : withAllBelow(await loadGraph(state), [step]);
    const others = below.filter(
      (other) => other !== step && hasEnded(other.status) && (options.below === "all" || other.status !== "succeeded"),
    );
    run.aloneStepId = run.rules.kind === "declared" ? step.id : null;
    await rerunSteps(state, [step, ...others]);
    takeOver(state, options);
    if (run.admitted) run.status = "running";
    state.note("info", `Step retry requested${by(caller)}`, step);
    return others.map(({ key }) => key);
  };
  return transition(engine, runId, change, caller);
}
