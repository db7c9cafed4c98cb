import type { Labels } from "@millrace/model";
import { and, eq, sql } from "drizzle-orm";
import type { Context } from "./context.ts";
import { ANY_TASK, hasLabels, workerTask } from "./core/placement.ts";
import { isId } from "./ids.ts";
import { clearWorker, reportContact } from "./maintenance/reaper.ts";
import { WORKER_CHANNEL } from "./store/apply.ts";
import { migrations } from "./store/migrations/list.ts";
import { attempts, installation, selectors, type WorkerRow, workers } from "./store/schema.ts";
import { statement } from "./store/session.ts";

// How a worker joins the cluster, keeps its lease, and leaves.

export type NewWorker = Pick<WorkerRow, "id" | "name" | "host" | "pid" | "labels" | "slots" | "solo"> & {
  givenName?: string;
  disk?: string;
  /** The folders in which it keeps runs' files. */
  runRoots?: string[];
};

export interface Enrolment {
  number: number;
  installationId: string;
  hashKey: string;
}

const ENROL = `insert into millrace.workers (id, seat, name, host, pid, labels, slots, solo, status, schema_version, draining,
    used_containers, started_at, heartbeat_at, expires_at, given_name, disk)
  select $1, min(free), $2, $3, $4, $5, $6, $7, 'live', ${migrations.length}, false, false, now(), now(), now() + $8 * interval '1 ms', $9, $10
  from (select 1 as free union select seat + 1 from millrace.workers where status = 'live') seats
  where free not in (select seat from millrace.workers where status = 'live')
  on conflict (id) do update set heartbeat_at = now() returning seat`;

const NOTE_ROOTS = `insert into millrace.run_roots select distinct json_array_elements_text($1::json), now()
  on conflict (path) do update set seen_at = now()`;

/** Gives a worker its first lease and the lowest free number. It is safe to repeat. */
export function enrol({ db, settings }: Context, worker: NewWorker): Promise<Enrolment> {
  const { id, name, host, pid, labels, slots, solo, givenName = null, disk = null, runRoots = [] } = worker;
  return db.transaction(async ({ session }) => {
    const [, [row], [self]] = await Promise.all([
      session.send("select pg_advisory_xact_lock(hashtext('millrace.seats'))"),
      session.send(ENROL, [
        id,
        name,
        host,
        pid,
        JSON.stringify(labels),
        slots,
        solo,
        settings.leaseMs,
        givenName,
        disk,
      ]),
      session.orm.select().from(installation),
      session.send(NOTE_ROOTS, [JSON.stringify(runRoots)]),
    ]);
    return { number: Number(row?.seat), installationId: self?.id ?? "", hashKey: self?.hashKey ?? "" };
  });
}

export interface Heartbeat {
  id: string;
  number: number;
  labels: Labels;
  draining: boolean;
  fault: string | null;
}

export interface Orders {
  /** False once it has been given up for lost. It must then end its steps and enrol again. */
  live: boolean;
  draining: boolean;
  /** The attempts that are its own, and those among them that it must stop. */
  attempts: { id: string; runId: string; stop: "stopped" | "timeout" | null; force: boolean }[];
  /** The task names whose jobs it is to fetch. */
  tasks: string[];
  /** No other worker could take over its steps. */
  isOnlyWorker: boolean;
  /** When a worker that had used containers was last lost, if that was within a day. */
  orphansSince: string | null;
}

const RENEW = `update millrace.workers
  set heartbeat_at = now(), expires_at = now() + $2 * interval '1 ms', draining = draining or $3, fault = $4
  where id = $1 and status = 'live' returning draining, solo,
    not exists (select from millrace.workers where status = 'live' and not solo and id <> $1) as is_only,
    (select max(ended_at)::text from millrace.workers where status = 'lost' and used_containers) as orphans_since`;

const attemptsOfWorker = statement((orm) =>
  orm
    .select({ id: attempts.id, runId: attempts.runId, stop: attempts.stop, force: attempts.force })
    .from(attempts)
    .where(and(eq(attempts.workerId, sql.placeholder("id")), sql`${attempts.status} = 'running'`))
    .prepare("attempts_of_worker"),
);

const allSelectors = statement((orm) => orm.select().from(selectors).orderBy(selectors.task).prepare("selectors"));

/** Renews a worker's lease. */
export async function heartbeat(context: Context, { id, number, labels, draining, fault }: Heartbeat): Promise<Orders> {
  const session = context.db.heartbeat;
  const [, [worker], own, known] = await Promise.all([
    reportContact(context),
    session.send(RENEW, [id, context.settings.leaseMs, draining, fault]),
    attemptsOfWorker(session).execute({ id }),
    allSelectors(session).execute(),
  ]);
  const ofLabels = known.filter((selector) => hasLabels(labels, selector.labels)).map(({ task }) => task);
  const shared = worker?.solo || worker?.draining ? [] : [ANY_TASK, ...ofLabels];
  return {
    live: worker !== undefined,
    draining: worker?.draining === true,
    attempts: own,
    tasks: [workerTask(number), ...shared],
    isOnlyWorker: worker?.is_only === true,
    orphansSince: worker?.orphans_since ?? null,
  };
}

/** A worker calls this before it makes a container, so that the others know to look for it if the worker is lost. */
export async function noteContainers({ db }: Context, id: string): Promise<void> {
  await db.session.send("update millrace.workers set used_containers = true where id = $1 and not used_containers", [
    id,
  ]);
}

/** Ends a worker's lease. The runs that were pinned to it move at once. */
export async function leave(context: Context, id: string): Promise<void> {
  const [worker] = await context.db.session.orm
    .update(workers)
    .set({ status: "stopped", endedAt: sql`now()` })
    .where(and(eq(workers.id, id), eq(workers.status, "live")))
    .returning();
  if (worker) await clearWorker(context, worker);
}

/** Tells a worker to take no new runs. Returns false if there is no such live worker. */
export async function drainWorker({ db }: Context, id: string): Promise<boolean> {
  const drain = `with drained as (update millrace.workers set draining = true where id = $1 and status = 'live' returning id)
    select pg_notify('${WORKER_CHANNEL}', id::text) from drained`;
  return isId(id) && (await db.session.send(drain, [id])).length > 0;
}

/** Calls `wake` when a worker has new orders. It may miss some; the heartbeat does not. Returns how to stop. */
export function listenForOrders(
  { db }: Context,
  isMine: (workerId: string) => boolean,
  wake: () => void,
): () => Promise<void> {
  // Through a pooler, LISTEN would stay on whichever connection it happened to get.
  if (db.pooled) return async () => {};
  const pool = db.openPool({ max: 1 });
  pool.listen(WORKER_CHANNEL, (id) => (id === "*" || isMine(id)) && wake()).catch(() => {});
  return () => pool.end({ timeout: 0 });
}

/** Whether a run that is pinned to this worker could still use it. */
export async function hasPinnedRuns({ db }: Context, workerId: string): Promise<boolean> {
  const pinned = "select 1 from millrace.runs where worker_id = $1 and ended_at is null and status = 'running' limit 1";
  return (await db.session.send(pinned, [workerId])).length > 0;
}

export async function goneWorkers({ db }: Context, ids: string[]): Promise<string[]> {
  const live = await db.session.send("select id from millrace.workers where status = 'live'");
  return ids.filter((id) => !live.some((worker) => worker.id === id));
}
