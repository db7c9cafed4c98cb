import { desc, eq, not, or, sql } from "drizzle-orm";
import type { Context } from "../../context.ts";
import { attempts, installation, runColumns, runs, steps, type WorkerRow, workers } from "../schema.ts";
import { statement } from "../session.ts";

export interface WorkerRecord extends WorkerRow {
  /** One that has been fenced takes no more steps, and so counts as stopped. */
  status: "live" | "stopped" | "lost";
  running: { runId: string; flowName: string; stepId: string; stepName: string; startedAt: number }[];
}

/** The live workers, then the cluster's workers that went in the last day. */
export async function listWorkers({ db }: Context): Promise<WorkerRecord[]> {
  const { orm } = db.session;
  const [all, running] = await Promise.all([
    orm
      .select()
      .from(workers)
      .where(or(eq(workers.status, "live"), not(workers.solo)))
      .orderBy(desc(workers.endedAt), workers.number)
      .limit(1000),
    orm
      .select({
        workerId: attempts.workerId,
        runId: runs.id,
        flowName: runColumns.flowName,
        stepId: steps.id,
        stepName: steps.name,
        startedAt: attempts.startedAt,
      })
      .from(attempts)
      .innerJoin(steps, eq(steps.id, attempts.stepId))
      .innerJoin(runs, eq(runs.id, attempts.runId))
      .where(eq(attempts.status, "running"))
      .orderBy(attempts.startedAt),
  ]);
  return all.map((worker) => ({
    ...worker,
    status: worker.status === "fenced" ? "stopped" : worker.status,
    running: running.filter(({ workerId }) => workerId === worker.id),
  }));
}

export interface Census {
  runs: Record<string, number>;
  /** Open steps. */
  steps: Record<string, number>;
  /** Ready steps that are held back neither by a pause nor by a limit, and will get jobs as those are used. */
  backlog: number;
  /** How long the step that has waited longest for a worker has waited. */
  longestWaitMs: number;
  workers: Record<string, number>;
  slots: number;
}

const CENSUS = `select 'runs' as kind, status, count(*) from millrace.runs where ended_at is null and parent_id is null group by 2
  union all select 'runs', status, sum(count) from millrace.tallies group by 2
  union all select 'steps', status, count(*) from millrace.steps where status in ('unplaced', 'queued', 'delayed') group by 2
  union all select 'steps', 'running', count(*) from millrace.attempts where status = 'running'
  union all select 'steps', 'ready', coalesce(sum(ready_steps), 0) from millrace.runs where ended_at is null
  union all select 'steps', 'pending', coalesce(sum(open_steps - ready_steps - active_steps - asking_steps), 0)
    from millrace.runs where ended_at is null
  union all select 'backlog', '', coalesce(sum(ready_steps), 0) from millrace.runs
    where ended_at is null and status <> 'paused' and rules->>'maxActiveSteps' is null
  union all select 'wait', '', coalesce(extract(epoch from now() - min(due_at)) * 1000, 0)::bigint from millrace.steps
    where status in ('unplaced', 'queued', 'delayed') and due_at < now()
  union all select 'workers', case when draining then 'draining' when fault is not null then 'faulty' else 'ready' end, count(*)
    from millrace.workers where status = 'live' and not solo group by 2
  union all select 'slots', '', coalesce(sum(slots), 0) from millrace.workers where status = 'live' and not solo`;

/** The whole cluster in numbers. */
export async function takeCensus({ db }: Context): Promise<Census> {
  const rows = await db.session.send(CENSUS);
  const of = (kind: string): Record<string, number> =>
    Object.fromEntries(rows.filter((row) => row.kind === kind).map((row) => [row.status, Number(row.count)]));
  return {
    runs: of("runs"),
    steps: of("steps"),
    workers: of("workers"),
    backlog: of("backlog")[""] ?? 0,
    longestWaitMs: of("wait")[""] ?? 0,
    slots: of("slots")[""] ?? 0,
  };
}

/** Throws unless the database answers, soon, and takes writes. */
export async function ping({ db }: Context): Promise<void> {
  const [row] = await db.heartbeat.send("select current_setting('transaction_read_only') as read_only");
  if (row?.read_only !== "off") throw new Error("the database is read-only");
}

const liveWorkers = statement((orm) =>
  orm.select().from(workers).where(sql`${workers.status} = 'live'`).prepare("live_workers"),
);

export function listLiveWorkers({ db }: Context): Promise<WorkerRow[]> {
  return liveWorkers(db.session).execute();
}

export async function installationId({ db }: Context): Promise<string> {
  const [row] = await db.session.orm.select({ id: installation.id }).from(installation);
  return row?.id ?? "";
}
