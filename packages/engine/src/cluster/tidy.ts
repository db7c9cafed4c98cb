import type { Engine } from "../engine.ts";

const FOLD_TALLIES = `with folded as (
    delete from millrace.tallies where (flow_name, status) in (
      select flow_name, status from millrace.tallies group by 1, 2 having count(*) > 1) returning *)
  insert into millrace.tallies select flow_name, status, sum(count) from folded group by 1, 2 having sum(count) <> 0`;

const FORGET_WORKERS = "delete from millrace.workers where cleared and ended_at < now() - interval '1 day'";

// graphile-worker draws from this 32-bit sequence at every `add_jobs`, and would run out within weeks.
const REWIND_TASK_IDS = `select setval(pg_get_serial_sequence('graphile_worker._private_tasks', 'id'), max(id))
  from graphile_worker._private_tasks having max(id) is not null`;

/** Keeps the engine's own books from growing. */
export async function tidy({ db }: Engine): Promise<void> {
  for (const statement of [FOLD_TALLIES, FORGET_WORKERS, REWIND_TASK_IDS]) await db.session.send(statement);
}
