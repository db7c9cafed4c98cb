import { desc, eq, getTableColumns, sql } from "drizzle-orm";
import type { Context } from "../context.ts";
import { NOW_MS } from "../store/load.ts";
import { type FiringRow, firings, schedules } from "./schema.ts";

/** The time that the whole cluster goes by, in milliseconds since 1970. */
export async function databaseNow({ db }: Context): Promise<number> {
  const [row] = await db.session.send(`select ${NOW_MS} as now`);
  return Number(row?.now);
}

export async function suspendedFlows({ db }: Context): Promise<Set<string>> {
  const rows = await db.session.orm
    .select({ key: schedules.flowKey })
    .from(schedules)
    .where(eq(schedules.suspended, true));
  return new Set(rows.map(({ key }) => key));
}

/** Newest first. */
export function listFirings({ db }: Context, flowKey: string): Promise<FiringRow[]> {
  return db.session.orm
    .select()
    .from(firings)
    .where(eq(firings.flowKey, flowKey))
    .orderBy(desc(firings.plannedAt), firings.action)
    .limit(100);
}

/** Each flow's last firings that were missed or failed in the past week, newest first. */
export function recentMisses({ db }: Context, mostEach: number): Promise<FiringRow[]> {
  const rank = sql<number>`row_number() over (partition by ${firings.flowKey} order by ${firings.plannedAt} desc)`;
  const ranked = db.session.orm
    .select({ ...getTableColumns(firings), rank: rank.as("rank") })
    .from(firings)
    .where(sql`${firings.outcome} in ('missed', 'failed') and ${firings.lastPlannedAt} > now() - interval '7 days'`)
    .as("ranked");
  const { flowKey, action, plannedAt, lastPlannedAt, times, outcome, reason, runId } = ranked;
  return db.session.orm
    .select({ flowKey, action, plannedAt, lastPlannedAt, times, outcome, reason, runId })
    .from(ranked)
    .where(sql`${ranked.rank} <= ${mostEach}`)
    .orderBy(desc(plannedAt));
}
