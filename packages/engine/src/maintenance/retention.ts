import type { Context } from "../context.ts";

export const RETENTION = "retention";

/** A batch ends at whichever of these comes first, though it always has one run. */
const BATCH_RUNS = 25;
const BATCH_STEPS = 500;
/** After this long it leaves the rest to its next turn, so that it holds up neither a start nor the end of a command. */
const TURN_MS = 300;
const TURN_RUNS = 1000;

const OF_FLOW = "from millrace.runs where flow_id = flow.flow_id and parent_id is null";

// A flow's latest run sets the rule for all its runs, so that a longer limit in the file also saves the older ones.
// The test of `created_at` lets the index end the search; the cap on days keeps the date within Postgres's range.
const EXPIRED = `select expired.id, expired.step_count
  from (select flow_id, sum(count) as ended from millrace.tallies group by 1) flow,
  lateral (select id, retention_runs, now() - least(retention_days, 1000000) * interval '1 day' as cutoff, retention_days
    ${OF_FLOW} order by created_at desc, id desc limit 1) latest,
  lateral (
    (select id, step_count ${OF_FLOW} and latest.retention_days is not null and id <> latest.id
      and created_at < latest.cutoff and ended_at < latest.cutoff order by created_at, id limit $1)
    union all
    (select id, step_count ${OF_FLOW} and flow.ended > latest.retention_runs and ended_at is not null
      order by created_at desc, id desc offset latest.retention_runs limit $1)) expired
  limit $1`;

// It is looked at again under its lock, since it may have been retried. Children, steps, logs and events go
// by cascade. A flow's id is its first name, under which the logs of a renamed flow may still lie.
const REMOVE = `with recursive doomed as (
    select id, flow_id, coalesce(flow_name, flow_id) as flow_name from millrace.runs root
    where id = any($1::uuid[]) and ended_at < $2 and live_steps = 0
      and id not in (select root_id from millrace.runs where ended_at is null union all select run_id from millrace.restarts)
    for update skip locked),
  family as (
    select id, array[flow_name] || array_remove(array[flow_id], flow_name) as flow_names from doomed
    union all select child.id, flow_names || coalesce(child.flow_name, child.flow_id)
      from millrace.runs child join family on child.parent_id = family.id),
  noted as (insert into millrace.removed_runs (run_id, flow_names) select * from family)
  delete from millrace.runs where id = any(array(select id from doomed)) returning id`;

const FORGET_SOURCES = `delete from millrace.sources where hash in (select hash from millrace.sources
  where not exists (select from millrace.runs where source_hash = hash) for update skip locked)`;

const FORGET_REMOVALS = `delete from millrace.removed_runs where number in (
  select number from millrace.removed_runs where removed_at < now() - interval '30 days' limit 10000)`;

function nextBatch(expired: { id: string; steps: number }[]): string[] {
  let steps = 0;
  const end = expired.findIndex((run, index) => {
    steps += run.steps;
    return index >= BATCH_RUNS || (index > 0 && steps > BATCH_STEPS);
  });
  return expired.splice(0, end < 0 ? expired.length : end).map(({ id }) => id);
}

function remove({ db }: Context, ids: string[], endedBefore: string): Promise<number> {
  return db.transaction(async ({ session }) => {
    // One at a time, so that removals commit in the order of their numbers and a worker that reads them skips none.
    const [, removed] = await Promise.all([
      session.send("select pg_advisory_xact_lock(hashtext('millrace.retention'))"),
      session.send(REMOVE, [`{${ids}}`, endedBefore]),
    ]);
    return removed.length;
  });
}

/** Removes ended runs that their flow no longer keeps, with their children and logs. */
export async function sweepHistory(context: Context): Promise<void> {
  const { session } = context.db;
  const [[clock], rows] = await Promise.all([session.send("select now()::text"), session.send(EXPIRED, [TURN_RUNS])]);
  const expired = rows.map((row) => ({ id: String(row.id), steps: Number(row.step_count) }));
  const deadline = performance.now() + TURN_MS;
  let removed = 0;
  while (expired.length > 0 && performance.now() < deadline)
    removed += await remove(context, nextBatch(expired), String(clock?.now));
  if (removed === 0) return;
  await session.send(FORGET_REMOVALS);
  if (expired.length === 0 && rows.length < TURN_RUNS) await session.send(FORGET_SOURCES);
  else await session.send("update millrace.chores set due_at = now() where name = $1", [RETENTION]);
}
