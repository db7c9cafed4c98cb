import { Refusal, type Timetable } from "@millrace/model";
import type { Context } from "../context.ts";
import type { Changes } from "../core/state.ts";
import { newId } from "../ids.ts";
import { changesForRun, loadMoment, type Moment, type RunRequest } from "../runs.ts";
import { apply } from "../store/apply.ts";
import type { Transaction } from "../store/database.ts";
import { announce } from "../store/execute.ts";
import { lockFlows, lockSchedules, type ScheduleSeed } from "./lock.ts";
import { type NearbyRun, nearbyRuns } from "./nearby-runs.ts";
import type { FiringRow, ScheduleRow } from "./schema.ts";

/** What is to be done about a planned time, and what is recorded of it. */
export interface Firing extends Omit<FiringRow, "flowKey" | "runId"> {
  /** It may throw a Refusal, which makes the outcome `failed`. */
  start?(): RunRequest;
  stop?: { runIds: string[]; restartAfterMs?: number };
}

/** What a locked schedule is due for. */
export interface DueWork {
  /** Where the schedule stands afterwards. */
  throughMs: number;
  /** What is stored with that. */
  timetable: Timetable | null;
  /** No firing is for an earlier time. Left out if nothing has come due, as when another replica was quicker. */
  sinceMs?: number;
  decide(runs: NearbyRun[]): Firing[];
}

export interface Scheduled extends ScheduleSeed {
  flowId: string;
  dueWork(stored: ScheduleRow): DueWork;
}

export interface Fired {
  flowKey: string;
  throughMs: number;
  firings: FiringRow[];
}

/** A transaction takes on no further flow once it has made this many steps. */
const MAX_STEPS = 2000;

/** A catch-up cannot be split, and putting a long one together may take more than the usual limit. */
const MANY_FIRINGS = 20;
const TAKE_TIME = "set local idle_in_transaction_session_timeout = '2min'";

const MOVE_ON = `update millrace.schedules
  set settled_through = to_timestamp("throughMs" / 1000.0), timetable = flow.timetable
  from json_to_recordset($1::json) as flow("flowKey" text, "throughMs" bigint, timetable json) where flow_key = "flowKey"`;

const RECORD = `insert into millrace.firings
  select "flowKey", action, to_timestamp("plannedAt" / 1000), to_timestamp("lastPlannedAt" / 1000), times, outcome, reason, "runId"
  from json_to_recordset($1::json) as firing("flowKey" text, action text, "plannedAt" bigint, "lastPlannedAt" bigint,
    times integer, outcome text, reason text, "runId" uuid)`;

const ADD_RESTART = "insert into millrace.restarts values ($1, $2, $3) on conflict do nothing";
const CALL_OFF_RESTART = "delete from millrace.restarts where run_id = $1";

const ASK_TO_STOP = `with logged as (
    insert into millrace.entries (id, run_id, entity_type, entity_id, level, message, created_at)
    values ($1, $2::uuid, 'run', $2::uuid::text, 'info', $3, date_trunc('milliseconds', clock_timestamp())))
  insert into millrace.messages (id, run_id, body, due_at) values ($1, $2, '{"kind": "stop", "force": false}', now())`;

/** One transaction's work, as it is put together. */
interface Batch {
  tx: Transaction;
  moment: Moment;
  changes: Changes[];
  stoppedRunIds: string[];
}

function stopRuns({ tx, stoppedRunIds }: Batch, { action, plannedAt, stop }: Firing): void {
  const planned = new Date(plannedAt).toISOString();
  for (const runId of stop?.runIds ?? []) {
    stoppedRunIds.push(runId);
    tx.defer([
      tx.session.send(ASK_TO_STOP, [newId(), runId, `Run aborted by its ${action} schedule, due at ${planned}`]),
      stop?.restartAfterMs === undefined
        ? tx.session.send(CALL_OFF_RESTART, [runId])
        : tx.session.send(ADD_RESTART, [runId, planned, stop.restartAfterMs]),
    ]);
  }
}

function perform(context: Context, batch: Batch, flowKey: string, planned: Firing): FiringRow {
  const { start, stop, ...firing } = planned;
  if (stop) stopRuns(batch, planned);
  if (!start) return { ...firing, flowKey, runId: null };
  try {
    const runId = newId();
    batch.changes.push(...changesForRun(context, batch.moment, runId, start()));
    return { ...firing, flowKey, runId };
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    return { ...firing, flowKey, runId: null, outcome: "failed", reason: error.message };
  }
}

async function fire(context: Context, batch: Batch, flows: Scheduled[]): Promise<Fired[]> {
  const { session, defer } = batch.tx;
  const rows = await lockSchedules(session, flows, "skip");
  const locked = flows.flatMap((flow) => {
    const stored = rows.find(({ flowKey }) => flowKey === flow.flowKey);
    return stored ? [{ ...flow, ...flow.dueWork(stored), stored }] : [];
  });
  const due = locked.flatMap(({ flowKey, flowId, sinceMs }) =>
    sinceMs === undefined ? [] : [{ flowKey, flowId, sinceMs }],
  );
  const runsByKey = await nearbyRuns(session, due);

  const fired: Fired[] = [];
  const moved: object[] = [];
  for (const { flowKey, throughMs, timetable, decide, stored } of locked) {
    if (batch.changes.reduce((total, { steps }) => total + steps.length, 0) > MAX_STEPS) break;
    const runs = runsByKey.get(flowKey);
    const todo = runs ? decide(runs) : [];
    if (todo.length > MANY_FIRINGS) await session.send(TAKE_TIME);
    fired.push({ flowKey, throughMs, firings: todo.map((each) => perform(context, batch, flowKey, each)) });
    if (runs || JSON.stringify(timetable) !== JSON.stringify(stored.timetable))
      moved.push({ flowKey, throughMs, timetable });
  }
  const firings = fired.flatMap((flow) => flow.firings);
  if (batch.changes.length > 0) defer([apply(session, { kind: "none" }, batch.changes)]);
  if (moved.length > 0)
    defer([session.send(MOVE_ON, [JSON.stringify(moved)]), session.send(RECORD, [JSON.stringify(firings)])]);
  return fired;
}

/**
 * Fires what is due for many flows in one transaction, so a firing and its run are recorded together or not at all.
 * Flows that another process holds are left out of the answer, which is how replicas share a busy minute.
 */
export async function fireSchedules(
  context: Context,
  flows: Scheduled[],
): Promise<{ fired: Fired[]; goneKeys: string[] }> {
  const [changes, stoppedRunIds]: [Changes[], string[]] = [[], []];
  const result = await context.db.transaction(async (tx) => {
    const identities = flows.map(({ flowId, flowKey }) => ({ id: flowId, key: flowKey }));
    const [keys, moment] = await Promise.all([lockFlows(tx.session, identities), loadMoment(tx.session)]);
    const present = flows.filter(({ flowKey }) => keys.has(flowKey));
    const fired = await fire(context, { tx, moment, changes, stoppedRunIds }, present);
    return { fired, goneKeys: flows.flatMap(({ flowKey }) => (keys.has(flowKey) ? [] : flowKey)) };
  });
  announce(context, changes);
  for (const runId of stoppedRunIds) context.emitter.emit("message", runId, 0);
  return result;
}
