import type { Context } from "../../context.ts";
import { isId } from "../../ids.ts";

// A fingerprint is a short text that changes whenever its subject does. Reading one costs no writer anything, and never
// touches the history, since ended runs are seen through their tallies.

const RUNS = `select md5(concat(
  (select concat(count(*), ':', sum(hashtext(id::text || status || admitted::text))) from millrace.runs
    where ended_at is null and parent_id is null),
  (select string_agg(status || total, ',' order by status)
    from (select status, sum(count) as total from millrace.tallies group by 1) as ended),
  (select max(ended_at) from millrace.runs where parent_id is null))) as fingerprint`;

// Why a run waits also depends on the workers, and on the runs ahead of it in its queue.
const RUN = `select md5(concat(revision,
  (select concat(':', count(*), ':', sum(hashtext(id::text || status))) from millrace.runs where parent_id = run.id),
  (select max(created_at) from millrace.entries where run_id = run.id),
  (select sum(hashtext(concat(id, draining, fault))) from millrace.workers where status = 'live' and run.ended_at is null),
  (select count(*) from millrace.permits where not run.admitted and name = 'queue:' || run.queue))) as fingerprint
  from millrace.runs run where id = $1`;

const LOG = `select concat(status, (select string_agg(concat(':', (select max(position) from millrace.log_chunks
    where attempt_id = $1 and stream = name)), '') from unnest(array['stdout', 'stderr']) as name)) as fingerprint
  from millrace.attempts where id = $1`;

const WORKERS = `select md5(concat(
  (select sum(hashtext(concat(id, draining, fault, heartbeat_at))) from millrace.workers where status = 'live'),
  (select sum(hashtext(id::text)) from millrace.attempts where status = 'running'))) as fingerprint`;

const SCHEDULES = `select md5(concat((select sum(hashtext(flow_key)) from millrace.schedules where suspended),
  (select concat(':', count(*), max(last_planned_at)) from millrace.firings))) as fingerprint`;

const AUDIT = "select max(id) as fingerprint from millrace.audit";

const queries = { runs: RUNS, run: RUN, log: LOG, workers: WORKERS, schedules: SCHEDULES, audit: AUDIT };

/** `run` takes a run's id, and `log` an attempt's. */
export async function fingerprintOf({ db }: Context, subject: keyof typeof queries, id?: string): Promise<string> {
  if (id !== undefined && !isId(id)) return "";
  const [row] = await db.session.send(queries[subject], id === undefined ? [] : [id]);
  return String(row?.fingerprint ?? "");
}
