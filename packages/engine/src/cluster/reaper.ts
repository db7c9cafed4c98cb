import { and, eq, inArray, ne, type SQL, sql } from "drizzle-orm";
import { type WorkerRow, workers } from "../db/schema.ts";
import type { Engine, EngineSettings } from "../engine.ts";
import { liveWorkers } from "../state/rows.ts";
import { reclaim } from "../transitions/reclaim.ts";
import { sweepTickets } from "./ticket-sweep.ts";

/** A silence this long, from every process, is taken for an outage of the database. */
export function outageMs({ leaseMs, heartbeatMs }: EngineSettings): number {
  return Math.max(leaseMs / 3, heartbeatMs * 1.5);
}

export async function reportContact({ db, settings }: Engine): Promise<void> {
  // Most reports change nothing, or a large fleet's heartbeats would queue for this one row.
  const report = `update millrace.installation set seen_at = now(),
    steady_since = case when seen_at < now() - $1 * interval '1 ms' then now() else steady_since end
    where seen_at not between now() - $2 * interval '1 ms' and now() + $2 * interval '1 ms'`;
  await db.pulse.send(report, [outageMs(settings), settings.heartbeatMs / 8]);
}

const LEFT_BEHIND = `select run_id, array_remove(array_agg(attempt_id), null)::text[] as attempt_ids from (
    select run_id, id as attempt_id from millrace.attempts where worker_id = $1 and status = 'running'
    union all select id, null from millrace.runs where worker_id = $1 and ended_at is null) held
  group by run_id`;

/** The ids of the workers that hold an attempt or a run. */
export const HOLDERS = `select worker_id from millrace.attempts where status = 'running'
  union all select worker_id from millrace.runs where ended_at is null and worker_id is not null`;

/** Takes back whatever a gone worker holds. */
export async function clearWorker(engine: Engine, worker: WorkerRow): Promise<void> {
  const clear = async (runId: string, attemptIds: string[]): Promise<void> => {
    const lost = await reclaim(engine, runId, worker, attemptIds);
    if (lost > 0) engine.events.emit("reclaimed", lost, worker.name);
  };
  for (const row of await engine.db.session.send(LEFT_BEHIND, [worker.id])) {
    await engine.apart(clear(String(row.run_id), Array.from(row.attempt_ids, String)));
  }
}

async function giveUp(engine: Engine, which: SQL | undefined): Promise<void> {
  const lost = await engine.db.session.orm
    .update(workers)
    .set({ status: "lost", endedAt: sql`now()` })
    .where(and(eq(workers.status, "live"), which))
    .returning();
  for (const worker of lost) await clearWorker(engine, worker);
  // It may have died with a ticket in its hand.
  if (lost.length > 0) await sweepTickets(engine);
}

/** Gives up workers whose leases have run out. After an outage, each first gets a whole lease to come back. */
export async function reapWorkers(engine: Engine): Promise<void> {
  // This statement may itself have been held up by the outage, and be the first to arrive after it.
  const steady = sql`(select case when seen_at < now() - ${outageMs(engine.settings)}::float * interval '1 ms' then now()
    else steady_since end from millrace.installation)`;
  const { expiresAt, heartbeatAt } = workers;
  await giveUp(engine, sql`greatest(${heartbeatAt}, ${steady}) + (${expiresAt} - ${heartbeatAt}) < now()`);

  // Whoever gave one up may have died before clearing it, and a late transaction may have given it more since.
  const gone = await engine.db.session.orm
    .select()
    .from(workers)
    .where(and(ne(workers.status, "live"), sql`${workers.id} in (${sql.raw(HOLDERS)})`));
  for (const worker of gone) await clearWorker(engine, worker);
}

/** Gives up, without waiting for their leases, the workers that the caller can see to be dead. */
export async function reapDeadWorkers(engine: Engine, isDead: (worker: WorkerRow) => boolean): Promise<void> {
  const dead = (await liveWorkers(engine.db.session).execute()).filter(isDead).map(({ id }) => id);
  if (dead.length > 0) await giveUp(engine, inArray(workers.id, dead));
}

/** For a database that only short commands use, where nobody stays long enough to reap. */
export function reapDeadCommands(engine: Engine): Promise<void> {
  return giveUp(
    engine,
    and(
      workers.solo.getSQL(),
      sql`greatest(${workers.expiresAt}, pg_postmaster_start_time()) < now() - interval '1 minute'`,
    ),
  );
}
