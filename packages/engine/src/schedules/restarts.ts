import { UserError } from "@millrace/model";
import { eq, sql } from "drizzle-orm";
import type { Context } from "../context.ts";
import { newId } from "../ids.ts";
import { changesForRun, loadMoment, type RunRequest } from "../runs.ts";
import { apply } from "../store/apply.ts";
import { announce } from "../store/execute.ts";
import { type RunRow, runColumns, runs } from "../store/schema.ts";
import { restarts } from "./schema.ts";

export interface Restart {
  run: RunRow;
  plannedAt: number;
}

/** The restarts whose runs have ended and whose pauses are over. */
export function dueRestarts({ db }: Context): Promise<Restart[]> {
  return db.session.orm
    .select({ run: runColumns, plannedAt: restarts.plannedAt })
    .from(restarts)
    .innerJoin(runs, eq(runs.id, restarts.runId))
    .where(sql`extract(epoch from now() - ${runs.endedAt}) * 1000 >= ${restarts.waitMs}`);
}

const TAKE = "delete from millrace.restarts where run_id = $1 returning run_id";

const RECORD_FAILURE = `update millrace.firings set outcome = 'failed', reason = $3
  where flow_key = $1 and planned_at = $2 and action = 'restart'`;

/** Starts the successor, or records why there is none. False if another process has done so. */
export async function finishRestart(
  context: Context,
  { run, plannedAt }: Restart,
  next: RunRequest | UserError,
): Promise<boolean> {
  const changes = await context.db.transaction(async ({ session }) => {
    const [[taken], moment] = await Promise.all([session.send(TAKE, [run.id]), loadMoment(session)]);
    if (!taken) return undefined;
    if (next instanceof UserError) {
      await session.send(RECORD_FAILURE, [run.flowKey, new Date(plannedAt).toISOString(), next.message]);
      return [];
    }
    const successor = changesForRun(context, moment, newId(), next);
    await apply(session, { kind: "none" }, successor);
    return successor;
  });
  announce(context, changes ?? []);
  return changes !== undefined;
}
