import { and, eq, gte, inArray, isNull } from "drizzle-orm";
import { runs } from "../db/schema.ts";
import type { Session } from "../db/session.ts";
import type { Engine } from "../engine.ts";
import { newId } from "../ids.ts";
import { addRun, type RunRequest } from "../transitions/create-run.ts";
import { type Caller, transact } from "../transitions/transition.ts";
import { lockSchedules } from "./lock.ts";
import { databaseNow } from "./queries.ts";

export interface Backfilled {
  plannedAt: number;
  /** Null in a dry run, unless there is one already. */
  runId: string | null;
  /** False if that time had a run already. */
  isNew: boolean;
}

const BATCH = 50;

async function planned(session: Session, { flow }: RunRequest, times: number[]): Promise<Backfilled[]> {
  const earlier = await session.orm
    .select({ id: runs.id, scheduledAt: runs.scheduledAt })
    .from(runs)
    .where(
      and(
        ...[eq(runs.flowName, flow.flowName), eq(runs.flowKey, flow.flowKey), isNull(runs.parentId)],
        ...[gte(runs.createdAt, times[0] ?? 0), inArray(runs.scheduledAt, times)],
      ),
    );
  const ids = new Map(earlier.map(({ id, scheduledAt }) => [scheduledAt, id]));
  return times.map((plannedAt) => ({ plannedAt, runId: ids.get(plannedAt) ?? null, isNew: !ids.has(plannedAt) }));
}

/** What `backfill` would do. */
export function planBackfill({ db }: Engine, request: RunRequest, times: number[]): Promise<Backfilled[]> {
  return planned(db.session, request, times);
}

/** Queues a run for each of these past times that has none, in order. So it is safe to repeat. */
export async function backfill(
  engine: Engine,
  request: RunRequest,
  times: number[],
  caller: Caller,
): Promise<Backfilled[]> {
  const done: Backfilled[] = [];
  while (done.length < times.length) {
    const batch = await transact(engine, async (changes) => {
      const { session } = changes.tx;
      const opening = { flowKey: request.flow.flowKey, timetable: null, settledThrough: await databaseNow(session) };
      await lockSchedules(session, [opening], "wait");
      const [slots, now] = await Promise.all([
        planned(session, request, times.slice(done.length, done.length + BATCH)),
        databaseNow(session),
      ]);
      for (const slot of slots)
        slot.runId ??= (await addRun(changes, now, newId(), { ...request, scheduledAt: slot.plannedAt }, caller)).id;
      return slots;
    });
    done.push(...batch);
  }
  return done;
}
