import { selectors } from "../db/schema.ts";
import type { Engine } from "../engine.ts";
import { servesLabels } from "../graph/dispatch.ts";
import { ANY_ROUTE, seatRoute } from "../routes.ts";
import { liveWorkers } from "../state/rows.ts";
import { reissueTickets } from "../transitions/reclaim.ts";

// These read graphile-worker's private tables, since its public view has no payload. Its version is pinned.

// A ticket is locked only while it is handed over, so one that stays locked was dropped.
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

async function servedLabelRoutes({ db }: Engine): Promise<{ routes: string[]; seats: string[] }> {
  const [workers, known] = await Promise.all([
    liveWorkers(db.session).execute(),
    db.session.orm.select().from(selectors),
  ]);
  const served = known.filter(({ labels }) => workers.some((worker) => servesLabels(worker, labels)));
  return { routes: served.map(({ route }) => route), seats: workers.map(({ seat }) => seatRoute(seat)) };
}

async function reissue(engine: Engine, query: string, values: string[][]): Promise<void> {
  for (const row of await engine.db.session.send(query, values)) {
    await engine.apart(reissueTickets(engine, String(row.run_id), Array.from(row.ids, String)));
  }
}

/** Gives tickets to the steps whose labels a worker now has. */
export async function placeSteps(engine: Engine): Promise<void> {
  const [any] = await engine.db.session.send("select 1 from millrace.steps where status = 'unplaced' limit 1");
  if (any) await reissue(engine, PLACEABLE, [(await servedLabelRoutes(engine)).routes]);
}

/** Withdraws the tickets that nobody can use, which would slow every fetch, and replaces those that are missing. */
export async function sweepTickets(engine: Engine): Promise<void> {
  const { routes, seats } = await servedLabelRoutes(engine);
  await engine.db.session.send(DROP_USELESS, [[ANY_ROUTE, ...routes, ...seats]]);
  await reissue(engine, MISSING, []);
}
