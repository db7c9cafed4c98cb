import type { Timetable } from "@millrace/model";
import { Refusal } from "@millrace/model";
import type { Engine } from "../engine.ts";
import { newId } from "../ids.ts";
import type { Changes } from "../state/run-state.ts";
import { addRun, type RunRequest } from "../transitions/create-run.ts";
import { transact } from "../transitions/transition.ts";
import { lockSchedules, type Opening } from "./lock.ts";
import { type NearbyRun, nearbyRuns } from "./nearby-runs.ts";
import { databaseNow } from "./queries.ts";
import type { FiringRow, ScheduleRow } from "./schema.ts";

/** What is to be done about a planned time, and what is recorded of it. */
export interface Move extends Omit<FiringRow, "flowKey" | "runId"> {
  /** It may throw a Refusal, which makes the outcome `failed`. */
  start?(): RunRequest;
  stop?: { runIds: string[]; restartAfterMs?: number };
}

/** What a locked schedule is due for. */
export interface Agenda {
  /** Where the schedule stands afterwards. */
  throughMs: number;
  /** What is stored with that. */
  timetable: Timetable | null;
  /** No move is for an earlier time. Left out if nothing has come due, as when another replica was quicker. */
  sinceMs?: number;
  moves(runs: NearbyRun[]): Move[];
}

export interface Scheduled extends Opening {
  flowName: string;
  agenda(stored: ScheduleRow): Agenda;
}

export interface Settled {
  flowKey: string;
  throughMs: number;
  firings: FiringRow[];
}

/** A transaction takes on no further flow once it has made this many steps. */
const MOST_STEPS = 2000;

/** A catch-up cannot be split, and putting a long one together may take more than the usual limit. */
const MANY_MOVES = 20;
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

function stopRuns({ tx, entries, outbox }: Changes, now: number, { action, plannedAt, stop }: Move): void {
  const planned = new Date(plannedAt).toISOString();
  for (const runId of stop?.runIds ?? []) {
    const message = `Run aborted by its ${action} schedule, due at ${planned}`;
    const entry = { id: newId(), runId, entityId: runId, message, metadata: null, createdAt: now };
    entries.add({ ...entry, entityType: "run", level: "info" });
    outbox.remind({ id: newId(), runId, errand: { kind: "stop", force: false }, dueAt: now }, 0);
    tx.defer([
      stop?.restartAfterMs === undefined
        ? tx.session.send(CALL_OFF_RESTART, [runId])
        : tx.session.send(ADD_RESTART, [runId, planned, stop.restartAfterMs]),
    ]);
  }
}

async function perform(changes: Changes, now: number, flowKey: string, move: Move): Promise<FiringRow> {
  const { start, stop, ...firing } = move;
  if (stop) stopRuns(changes, now, move);
  try {
    return { ...firing, flowKey, runId: start ? (await addRun(changes, now, newId(), start())).id : null };
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    return { ...firing, flowKey, runId: null, outcome: "failed", reason: error.message };
  }
}

/**
 * Fires what is due for many flows in one transaction, so a firing and its run are recorded together or not at all.
 * Flows that another process holds are left out of the answer; that is how replicas share a busy minute.
 */
export function settleSchedules(engine: Engine, flows: Scheduled[]): Promise<Settled[]> {
  return transact(engine, async (changes) => {
    const { session, defer } = changes.tx;
    const [rows, now] = await Promise.all([lockSchedules(session, flows, "skip"), databaseNow(session)]);
    const locked = flows.flatMap((flow) => {
      const stored = rows.find(({ flowKey }) => flowKey === flow.flowKey);
      return stored ? [{ ...flow, ...flow.agenda(stored), stored }] : [];
    });
    const due = locked.flatMap(({ flowKey, flowName, sinceMs }) =>
      sinceMs === undefined ? [] : [{ flowKey, flowName, sinceMs }],
    );
    const runsByKey = await nearbyRuns(session, due);

    const settled: Settled[] = [];
    const moved: object[] = [];
    for (const { flowKey, throughMs, timetable, moves, stored } of locked) {
      if (changes.steps.all().length > MOST_STEPS) break;
      const runs = runsByKey.get(flowKey);
      const firings: FiringRow[] = [];
      const todo = runs ? moves(runs) : [];
      if (todo.length > MANY_MOVES) defer([session.send(TAKE_TIME)]);
      for (const move of todo) firings.push(await perform(changes, now, flowKey, move));
      settled.push({ flowKey, throughMs, firings });
      if (runs || JSON.stringify(timetable) !== JSON.stringify(stored.timetable))
        moved.push({ flowKey, throughMs, timetable });
    }
    const firings = settled.flatMap((flow) => flow.firings);
    if (moved.length > 0)
      defer([session.send(MOVE_ON, [JSON.stringify(moved)]), session.send(RECORD, [JSON.stringify(firings)])]);
    return settled;
  });
}
