import { UserError } from "@millrace/model";
import { eq, sql } from "drizzle-orm";
import { type RunRow, runs } from "../db/schema.ts";
import type { Engine } from "../engine.ts";
import { newId } from "../ids.ts";
import { addRun, type RunRequest } from "../transitions/create-run.ts";
import { transact } from "../transitions/transition.ts";
import { databaseNow } from "./queries.ts";
import { restarts } from "./schema.ts";

export interface Restart {
  run: RunRow;
  plannedAt: number;
}

/** The restarts whose runs have ended and whose pauses are over. */
export function dueRestarts({ db }: Engine): Promise<Restart[]> {
  return db.session.orm
    .select({ run: runs, plannedAt: restarts.plannedAt })
    .from(restarts)
    .innerJoin(runs, eq(runs.id, restarts.runId))
    .where(sql`extract(epoch from now() - ${runs.endedAt}) * 1000 >= ${restarts.waitMs}`);
}

const TAKE = "delete from millrace.restarts where run_id = $1 returning run_id";

const RECORD_FAILURE = `update millrace.firings set outcome = 'failed', reason = $3
  where flow_key = $1 and planned_at = $2 and action = 'restart'`;

/** Starts the successor, or records why there is none. False if another process has done so. */
export function finishRestart(
  engine: Engine,
  { run, plannedAt }: Restart,
  next: RunRequest | UserError,
): Promise<boolean> {
  return transact(engine, async (changes) => {
    const { session } = changes.tx;
    const [[taken], now] = await Promise.all([session.send(TAKE, [run.id]), databaseNow(session)]);
    if (!taken) return false;
    if (next instanceof UserError)
      await session.send(RECORD_FAILURE, [run.flowKey, new Date(plannedAt).toISOString(), next.message]);
    else await addRun(changes, now, newId(), next);
    return true;
  });
}
