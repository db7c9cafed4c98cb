import { asc, gt, max, sql } from "drizzle-orm";
import type { Context } from "../context.ts";
import { removedRuns } from "../store/schema.ts";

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
