import { unlessRunIsGone } from "../attempts.ts";
import type { Context } from "../context.ts";
import { priorities } from "../core/dispatch.ts";
import { ANY_TASK, hasLabels, workerTask } from "../core/placement.ts";
import { sqlState } from "../store/errors.ts";
import { execute } from "../store/execute.ts";
import { listLiveWorkers } from "../store/queries/cluster.ts";
import { selectors } from "../store/schema.ts";

// Keeps the queue in step with the tables. This reads graphile-worker's private tables, since its public view has no
// payload, and so its version is pinned.

// A job is locked only while it is handed over, so one that stays locked was dropped.
const MISSING = `select run_id, array_agg(id)::text[] as ids from millrace.steps
  where status in ('queued', 'delayed') and due_at < now() - interval '1 second' and not exists (
    select from graphile_worker._private_jobs job join graphile_worker._private_tasks task on task.id = job.task_id
    where job.payload->>'stepId' = steps.id::text and task.identifier = steps.route
      and (job.is_available or job.locked_at > now() - interval '1 second'))
  group by run_id limit 2000`;

const DROP_USELESS = `delete from graphile_worker._private_jobs job using graphile_worker._private_tasks task
  where task.id = job.task_id and task.identifier like 'millrace:%' and job.run_at < now() - interval '1 second'
    and (not task.identifier = any($1::text[]) or (not job.is_available and job.updated_at < now() - interval '1 minute'))`;

// A selector may have been forgotten just as a step asked for it. Routing the step afresh brings it back.
const PLACEABLE = `select run_id, array_agg(id)::text[] as ids from (
    select run_id, id from millrace.steps where status = 'unplaced'
      and (route = any($1::text[]) or route not in (select route from millrace.selectors)) limit 5000) placeable
  group by run_id`;

async function servedTasks(context: Context): Promise<{ ofLabels: string[]; ofWorkers: string[] }> {
  const [workers, known] = await Promise.all([
    listLiveWorkers(context),
    context.db.session.orm.select().from(selectors),
  ]);
  const open = workers.filter(({ solo, draining }) => !solo && !draining);
  const served = known.filter(({ labels }) => open.some((worker) => hasLabels(worker.labels, labels)));
  return { ofLabels: served.map(({ task }) => task), ofWorkers: workers.map(({ number }) => workerTask(number)) };
}

async function requeue(context: Context, query: string, values: string[][]): Promise<void> {
  for (const { run_id: runId, ids: stepIds } of await context.db.session.send(query, values)) {
    await context.reportingFaults(
      execute(context, runId, { kind: "requeue", request: { stepIds } }).catch(unlessRunIsGone),
    );
  }
}

/** Gives jobs to the steps whose labels a worker now has. */
export async function placeSteps(context: Context): Promise<void> {
  const [any] = await context.db.session.send("select 1 from millrace.steps where status = 'unplaced' limit 1");
  if (any) await requeue(context, PLACEABLE, [(await servedTasks(context)).ofLabels]);
}

/** Withdraws the jobs that nobody can use, which would slow every fetch, and replaces those that are missing. */
export async function sweepJobs(context: Context): Promise<void> {
  const { ofLabels, ofWorkers } = await servedTasks(context);
  await context.db.session.send(DROP_USELESS, [[ANY_TASK, ...ofLabels, ...ofWorkers]]);
  await requeue(context, MISSING, []);
}

/** Runs under way go before new ones for this long, and then for as long as it takes maintenance to look. */
const HEAD_START = "interval '8 seconds'";

// A run and its children count as one, and get one job promoted, so that a large run cannot fill the front of the queue.
// That of a run under way goes behind the new runs that are overdue already.
const PROMOTE = `select count(*) from (
    select (array_agg(job.id order by job.priority, job.run_at))[1] as id,
      case when min(job.priority) = ${priorities.newRun} then min(job.run_at) else now() - ${HEAD_START} end as run_at
    from (select * from graphile_worker._private_jobs where is_available and run_at < now() - ${HEAD_START}
      and task_id in (select id from graphile_worker._private_tasks where identifier like 'millrace:%') offset 0) job,
    lateral (select root_id from millrace.runs where id = (job.payload->>'runId')::uuid offset 0) run
    group by run.root_id, job.task_id
    having min(job.priority) > ${priorities.overdue} and run.root_id not in (
      select (select root_id from millrace.runs where id = run_id) from millrace.attempts where status = 'running')) overdue,
  lateral graphile_worker.reschedule_jobs(array[overdue.id], run_at => overdue.run_at, priority => ${priorities.overdue})`;

/** Gives the next free slot to each run that has waited long with nothing running. */
export async function promoteOverdueJobs({ db }: Context): Promise<void> {
  await db.session.send(PROMOTE);
}

// Workers remember the ids of their tasks. So a task goes one round after its selector, when none serves it any more.
const FORGET_TASKS = `delete from graphile_worker._private_tasks task
  where identifier like 'millrace:labels:%' and identifier not in (select route from millrace.selectors)
    and not exists (select from graphile_worker._private_jobs where task_id = task.id)`;

const FORGET_SELECTORS = `delete from millrace.selectors where added_at < now() - interval '1 day' and not exists (
  select from millrace.steps where status in ('unplaced', 'queued', 'delayed') and route = selectors.route)`;

export async function forgetUnusedTasks({ db }: Context): Promise<void> {
  await db.session.send(FORGET_TASKS);
  await db.session.send(FORGET_SELECTORS);
}

// The lock waits for a task that is being added. Otherwise its id would be handed out again, and the task that drew
// it would silently get no row. Every enqueue waits behind the lock, so it is not waited for long.
const REWIND = [
  "set local lock_timeout = 100",
  "lock graphile_worker._private_tasks in share mode",
  `select setval(pg_get_serial_sequence('graphile_worker._private_tasks', 'id'), max(id))
    from graphile_worker._private_tasks having max(id) is not null`,
];

/** graphile-worker draws from this 32-bit sequence at every `add_jobs`, and would run out within weeks. */
export async function rewindTaskIds({ db }: Context): Promise<void> {
  try {
    await db.transaction(({ session }) => Promise.all(REWIND.map((statement) => session.send(statement))));
  } catch (error) {
    if (sqlState(error) !== "55P03") throw error;
  }
}
