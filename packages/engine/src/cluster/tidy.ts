import type { Engine } from "../engine.ts";
import { HOLDERS } from "./reaper.ts";

const FOLD_TALLIES = `with folded as (
    delete from millrace.tallies where (flow_name, status) in (
      select flow_name, status from millrace.tallies group by 1, 2 having count(*) > 1) returning *)
  insert into millrace.tallies select flow_name, status, sum(count) from folded group by 1, 2 having sum(count) <> 0`;

// A one-shot command's row is shown to nobody, and there may be one for every second of the day.
const FORGET_WORKERS = `delete from millrace.workers where id not in (${HOLDERS}) and ended_at < now() - case
  when solo and not (status = 'lost' and used_containers) then interval '10 minutes' else interval '1 day' end`;

// Workers remember the ids of their routes. So a route goes one round after its selector, when none serves it any more.
const FORGET_ROUTES = `delete from graphile_worker._private_tasks task
  where identifier like 'millrace:labels:%' and identifier not in (select route from millrace.selectors)
    and not exists (select from graphile_worker._private_jobs where task_id = task.id)`;

const FORGET_SELECTORS = `delete from millrace.selectors where added_at < now() - interval '1 day' and not exists (
  select from millrace.steps where status in ('unplaced', 'queued', 'delayed') and route = selectors.route)`;

const FORGET_EXPIRED = ["audit", "logins"].map((table) => `delete from millrace.${table} where expires_at < now()`);

// graphile-worker draws from this 32-bit sequence at every `add_jobs`, and would run out within weeks.
const REWIND_TASK_IDS = `select setval(pg_get_serial_sequence('graphile_worker._private_tasks', 'id'), max(id))
  from graphile_worker._private_tasks having max(id) is not null`;

/** Keeps the engine's own books from growing. */
export async function tidy({ db }: Engine): Promise<void> {
  for (const statement of [
    FOLD_TALLIES,
    FORGET_WORKERS,
    FORGET_ROUTES,
    FORGET_SELECTORS,
    ...FORGET_EXPIRED,
    REWIND_TASK_IDS,
  ])
    await db.session.send(statement);
}
