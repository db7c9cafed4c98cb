import type { Labels } from "@millrace/model";
import { ANY_ROUTE, hasLabels, labelRoute, seatRoute } from "../routes.ts";
import type { Run, Step } from "../state/rows.ts";
import type { RunState } from "../state/run-state.ts";

/** A worker that offers a slot. */
export interface Taker {
  id: string;
  name: string;
  seat: number;
  labels: Labels;
  /** It takes only the runs that are pinned to it: it is one-shot, or draining. */
  pinnedOnly: boolean;
  /** The id of the attempt that it would make. Its own choice, so that a repeated request is known. */
  attemptId: string;
}

/** Whether the step runs where its run lives. A one-shot command runs everything itself. */
function staysHome(run: Run, step: Step): boolean {
  return run.attached || (run.homeId !== null && step.selector === null);
}

/** Whether the step would decide where its run lives. */
export function needsHome(run: Run, step: Step): boolean {
  return staysHome(run, step) && run.workerId === null;
}

/** The labels that a worker needs for this step, unless the step is bound to one worker already. */
export function selectorOf(run: Run, step: Step): Labels | null {
  return staysHome(run, step) && run.workerId !== null ? null : (step.selector ?? run.selector);
}

export function routeOf(run: Run, step: Step): string {
  if (staysHome(run, step) && run.seat !== null) return seatRoute(run.seat);
  const selector = selectorOf(run, step);
  return selector ? labelRoute(selector) : ANY_ROUTE;
}

/** Seats are reused, so a ticket's route proves nothing. */
export function mayTake(taker: Taker, run: Run, step: Step): boolean {
  if (staysHome(run, step) && run.workerId !== null) return run.workerId === taker.id;
  return !taker.pinnedOnly && hasLabels(taker.labels, selectorOf(run, step));
}

const CLAIM_HOME = `with home as (
    insert into millrace.homes values ($1, $2) on conflict (id) do update set worker_id = coalesce(
      (select id from millrace.workers where id = homes.worker_id and status = 'live' and not solo), excluded.worker_id)
    returning worker_id)
  select id, seat from millrace.workers where id = (select worker_id from home)`;

/** Pins the run to the worker on which its family lives, which is the taker if that one is gone. */
export async function settleHome(state: RunState, taker: Taker): Promise<void> {
  const [home] = await state.session.send(CLAIM_HOME, [state.run.homeId, taker.id]);
  state.run.workerId = String(home?.id ?? taker.id);
  state.run.seat = Number(home?.seat ?? taker.seat);
}
