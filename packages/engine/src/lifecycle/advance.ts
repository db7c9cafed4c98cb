import type { Claim } from "@millrace/model";
import { dispatch } from "../graph/dispatch.ts";
import type { Taker } from "../graph/placement.ts";
import type { RunState } from "../state/run-state.ts";
import { advanceCalled } from "./called.ts";
import { advanceDeclared } from "./declared.ts";

/** Draws the consequences of whatever a transition has changed. It is safe to call at any time. */
export async function advance(state: RunState, takers: Taker[] = []): Promise<Map<Taker, Claim>> {
  const { run } = state;
  if (run.endedAt !== null || !run.admitted) return new Map();
  await (run.rules.kind === "called" ? advanceCalled(state) : advanceDeclared(state, run.rules));
  const claims = await dispatch(state, takers);
  if (run.status === "running" || run.status === "waiting") {
    run.status = run.askingSteps > 0 && run.activeSteps + run.readySteps === 0 ? "waiting" : "running";
  }
  return claims;
}

/** Lets a new or revived run go ahead, or leaves it to its queue if that has a limit. */
export function requestAdmission({ run, changes }: RunState): void {
  if (run.admitted) return;
  if (run.queue !== null && run.queueLimit !== null) changes.outbox.queues.add(run.queue);
  else run.admitted = true;
}
