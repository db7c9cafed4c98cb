import type { Context } from "../context.ts";
import { type FlowIdentity, flowGone } from "../flows.ts";
import { lockFlows } from "./lock.ts";

// The times that passed during a suspension are not owed afterwards, even if no clock saw them pass.
const SET_SUSPENDED = `insert into millrace.schedules values ($1, null, now(), $2)
  on conflict (flow_key) do update set suspended = excluded.suspended, settled_through =
    case when schedules.suspended then greatest(schedules.settled_through, now()) else schedules.settled_through end`;

export function setSuspended({ db }: Context, flow: FlowIdentity, suspended: boolean): Promise<void> {
  return db.transaction(async ({ session }) => {
    const key = flow.key ?? "";
    if (!(await lockFlows(session, [flow])).has(key)) throw flowGone(key);
    await session.send(SET_SUSPENDED, [key, suspended]);
  });
}

// A flow that has just been renamed is not among the keys of a clock that read the folder before that.
const FORGET = `delete from millrace.schedules where flow_key in (
  select flow_key from millrace.schedules
  where not suspended and flow_key not in (select json_array_elements_text($1::json)) and flow_key not in (
    select flows.key from millrace.flows join millrace.former_keys on flow_id = id
    where until > now() - interval '5 minutes' and flows.key is not null)
  for update skip locked)`;

/** A schedule that comes back after this starts afresh, and owes nothing for the time between. */
export async function forgetSchedulesExcept({ db }: Context, flowKeys: string[]): Promise<void> {
  await db.session.send(FORGET, [JSON.stringify(flowKeys)]);
}

// Counted for each outcome, so that a flow's good minutes do not push out the record of an outage.
const PRUNE_FIRINGS = `delete from millrace.firings where (flow_key, planned_at, action) in (
  select flow_key, planned_at, action from (
    select *, row_number() over (partition by flow_key, outcome order by planned_at desc) as rank from millrace.firings) ranked
  where rank > 20 or last_planned_at < now() - interval '400 days')`;

export async function pruneFirings({ db }: Context): Promise<void> {
  await db.session.send(PRUNE_FIRINGS);
}
