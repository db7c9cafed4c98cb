import { and, inArray, not, type SQL, sql } from "drizzle-orm";
import { unlessRunIsGone } from "../attempts.ts";
import type { Context, EngineSettings } from "../context.ts";
import type { Reclaim } from "../core/attempts.ts";
import { sweepJobs } from "../queue/jobs.ts";
import { execute } from "../store/execute.ts";
import { type WorkerRow, workers } from "../store/schema.ts";

/** These workers may still be running steps. */
const holdsLease = inArray(workers.status, ["live", "fenced"]);

/** A silence this long, from every process, is taken for an outage of the database. */
export function outageMs({ leaseMs, heartbeatMs }: EngineSettings): number {
  return Math.max(leaseMs / 3, heartbeatMs * 1.5);
}

export async function reportContact({ db, settings }: Context): Promise<void> {
  // Most reports change nothing, or a large fleet's heartbeats would queue for this one row.
  const report = `update millrace.installation set seen_at = now(),
    steady_since = case when seen_at < now() - $1 * interval '1 ms' then now() else steady_since end
    where seen_at not between now() - $2 * interval '1 ms' and now() + $2 * interval '1 ms'`;
  await db.heartbeat.send(report, [outageMs(settings), settings.heartbeatMs / 8]);
}

const LEFT_BEHIND = `select run_id, array_remove(array_agg(attempt_id), null)::text[] as attempt_ids from (
    select run_id, id as attempt_id from millrace.attempts where worker_id = $1 and status = 'running'
    union all select id, null from millrace.runs where worker_id = $1 and ended_at is null) held
  group by run_id`;

/** The ids of the workers that hold an attempt or a run. */
export const HOLDERS = `select worker_id from millrace.attempts where status = 'running'
  union all select worker_id from millrace.runs where ended_at is null and worker_id is not null`;

/**
 * Takes back whatever a gone worker holds. Its supervisor has ended its processes by now, unless the whole machine
 * was paused, and then only their results are refused.
 */
export async function clearWorker(context: Context, worker: WorkerRow): Promise<void> {
  // The first release's workers are fenced by an upgrade, which is no step's fault.
  const result: Reclaim["result"] =
    worker.schemaVersion === null
      ? { kind: "interrupted", message: `its worker ${worker.name} was replaced in an upgrade`, started: true }
      : { kind: "lost" };
  const clear = async (runId: string, attemptIds: string[]): Promise<void> => {
    const request = { workerId: worker.id, goneWorker: worker.name, attemptIds, result };
    const reclaimed = await execute(context, runId, { kind: "reclaim", request }).catch(unlessRunIsGone);
    if (reclaimed) context.emitter.emit("reclaimed", reclaimed, worker.name);
  };
  for (const row of await context.db.session.send(LEFT_BEHIND, [worker.id])) {
    await context.reportingFaults(clear(row.run_id, row.attempt_ids));
  }
}

async function giveUp(context: Context, which: SQL | undefined): Promise<void> {
  const lost = await context.db.session.orm
    .update(workers)
    .set({ status: "lost", endedAt: sql`now()` })
    .where(and(holdsLease, which))
    .returning();
  for (const worker of lost) await clearWorker(context, worker);
  // It may have died with a job in its hand.
  if (lost.length > 0) await sweepJobs(context);
}

/** Gives up workers whose leases have run out. After an outage, each first gets a whole lease to come back. */
export async function reapWorkers(context: Context): Promise<void> {
  // This statement may itself have been held up by the outage, and be the first to arrive after it.
  const steady = sql`(select case when seen_at < now() - ${outageMs(context.settings)}::float * interval '1 ms' then now()
    else steady_since end from millrace.installation)`;
  const { expiresAt, heartbeatAt } = workers;
  await giveUp(context, sql`greatest(${heartbeatAt}, ${steady}) + (${expiresAt} - ${heartbeatAt}) < now()`);

  // Whoever gave one up may have died before clearing it, and a late transaction may have given it more since.
  const gone = await context.db.session.orm
    .select()
    .from(workers)
    .where(and(not(holdsLease), sql`${workers.id} in (${sql.raw(HOLDERS)})`));
  for (const worker of gone) await clearWorker(context, worker);
}

/** Gives up, without waiting for their leases, the workers that the caller can see to be dead. */
export async function reapDeadWorkers(context: Context, isDead: (worker: WorkerRow) => boolean): Promise<void> {
  const dead = (await context.db.session.orm.select().from(workers).where(holdsLease))
    .filter(isDead)
    .map(({ id }) => id);
  if (dead.length > 0) await giveUp(context, inArray(workers.id, dead));
}

/** This is for a database that only short commands use, where nobody stays long enough to reap. */
export function reapDeadCommands(context: Context): Promise<void> {
  return giveUp(
    context,
    and(
      workers.solo.getSQL(),
      sql`greatest(${workers.expiresAt}, pg_postmaster_start_time()) < now() - interval '1 minute'`,
    ),
  );
}
