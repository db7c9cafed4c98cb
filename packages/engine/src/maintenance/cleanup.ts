import type { Context } from "../context.ts";
import { HOLDERS } from "./reaper.ts";

const FOLD_TALLIES = `with folded as (
    delete from millrace.tallies where (flow_id, status) in (
      select flow_id, status from millrace.tallies group by 1, 2 having count(*) > 1) returning *)
  insert into millrace.tallies select flow_id, status, sum(count) from folded group by 1, 2 having sum(count) <> 0`;

/** Sums up the changes to each flow's counts of runs. */
export async function foldTallies({ db }: Context): Promise<void> {
  await db.session.send(FOLD_TALLIES);
}

// A one-shot command's row is shown to nobody, and there may be one for every second of the day.
const FORGET_WORKERS = `delete from millrace.workers where id not in (${HOLDERS}) and ended_at < now() - case
  when solo and not (status = 'lost' and used_containers) then interval '10 minutes' else interval '1 day' end`;

export async function forgetWorkers({ db }: Context): Promise<void> {
  await db.session.send(FORGET_WORKERS);
}

export async function forgetExpiredAccess({ db }: Context): Promise<void> {
  for (const table of ["audit", "logins"])
    await db.session.send(`delete from millrace.${table} where expires_at < now()`);
}
