import type { Engine } from "../engine.ts";
import { isId } from "../ids.ts";

// A mark is a short text that changes whenever its subject does. Reading one costs no writer anything, and never
// touches the history: ended runs are seen through their tallies.

const RUNS = `select md5(concat(
  (select concat(count(*), ':', sum(hashtext(id::text || status || admitted::text))) from millrace.runs
    where ended_at is null and parent_id is null),
  (select string_agg(status || total, ',' order by status)
    from (select status, sum(count) as total from millrace.tallies group by 1) as ended),
  (select max(ended_at) from millrace.runs where parent_id is null))) as mark`;

// Why a run waits also depends on the workers, and on the runs ahead of it in its queue.
const RUN = `select md5(concat(version,
  (select concat(':', count(*), ':', sum(hashtext(id::text || status))) from millrace.runs where parent_id = run.id),
  (select max(created_at) from millrace.entries where run_id = run.id),
  (select sum(hashtext(concat(id, draining, fault))) from millrace.workers where status = 'live' and run.ended_at is null),
  (select count(*) from millrace.runs where not run.admitted and queue = run.queue and ended_at is null))) as mark
  from millrace.runs run where id = $1`;

const LOG = `select concat(status, (select string_agg(concat(':', (select max(position) from millrace.log_chunks
    where attempt_id = $1 and stream = name)), '') from unnest(array['stdout', 'stderr']) as name)) as mark
  from millrace.attempts where id = $1`;

const WORKERS = `select md5(concat(
  (select sum(hashtext(concat(id, draining, fault, heartbeat_at))) from millrace.workers where status = 'live'),
  (select sum(hashtext(id::text)) from millrace.attempts where status = 'running'))) as mark`;

const SCHEDULES = `select md5(concat((select sum(hashtext(flow_key)) from millrace.schedules where suspended),
  (select concat(':', count(*), max(last_planned_at)) from millrace.firings))) as mark`;

const AUDIT = "select max(id) as mark from millrace.audit";

async function markOf({ db }: Engine, query: string, id?: string): Promise<string> {
  if (id !== undefined && !isId(id)) return "";
  const [row] = await db.session.send(query, id === undefined ? [] : [id]);
  return String(row?.mark ?? "");
}

export const runsMark = (engine: Engine): Promise<string> => markOf(engine, RUNS);
export const runMark = (engine: Engine, runId: string): Promise<string> => markOf(engine, RUN, runId);
export const logMark = (engine: Engine, attemptId: string): Promise<string> => markOf(engine, LOG, attemptId);
export const workersMark = (engine: Engine): Promise<string> => markOf(engine, WORKERS);
export const schedulesMark = (engine: Engine): Promise<string> => markOf(engine, SCHEDULES);
export const auditMark = (engine: Engine): Promise<string> => markOf(engine, AUDIT);
