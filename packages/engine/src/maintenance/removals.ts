import { asc, gt, max, sql } from "drizzle-orm";
import { bigint, uuid } from "drizzle-orm/pg-core";
import type { Context } from "../context.ts";
import { text, time } from "../store/columns.ts";
import { millrace } from "../store/schema.ts";

/**
 * Runs that retention has removed, for workers to delete their files. A worker does not go by what the database lacks,
 * since its folders may also hold the runs of another database.
 */
export const removedRuns = millrace.table("removed_runs", {
  number: bigint("number", { mode: "number" }).primaryKey(),
  runId: uuid("run_id").notNull(),
  /** Its own and its ancestors': a loop's turns keep their logs beside their parent's. */
  flowNames: text("flow_names").array().notNull(),
  removedAt: time("removed_at").notNull(),
});

export type Removal = typeof removedRuns.$inferSelect;

export function removalsAfter({ db }: Context, number: number): Promise<Removal[]> {
  return db.session.orm
    .select()
    .from(removedRuns)
    .where(gt(removedRuns.number, number))
    .orderBy(asc(removedRuns.number))
    .limit(500);
}

/** The number of the latest removal, or 0. */
export async function lastRemoval({ db }: Context): Promise<number> {
  const [row] = await db.session.orm
    .select({ number: sql`coalesce(${max(removedRuns.number)}, 0)`.mapWith(Number) })
    .from(removedRuns);
  return row?.number ?? 0;
}
