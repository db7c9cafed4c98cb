import { and, desc, eq, gt, lt, sql } from "drizzle-orm";
import type { Context } from "../context.ts";
import { runNotFound } from "../core/refusals.ts";
import { isId } from "../ids.ts";
import { sqlState } from "./errors.ts";
import { type EntryRow, entries } from "./schema.ts";

// A run's own log.

/** Adds an entry to a run's log, once however often it is given with the same id. */
export async function addEntry(context: Context, entry: Omit<EntryRow, "createdAt">): Promise<EntryRow> {
  if (!isId(entry.runId)) throw runNotFound(entry.runId);
  try {
    const [stored] = await context.db.session.orm
      .insert(entries)
      .values({ ...entry, createdAt: sql`date_trunc('milliseconds', clock_timestamp())` })
      .onConflictDoUpdate({ target: entries.id, set: { id: entry.id } })
      .returning();
    if (!stored) throw runNotFound(entry.runId);
    return stored;
  } catch (error) {
    throw sqlState(error) === "23503" ? runNotFound(entry.runId) : error;
  }
}

export interface EntryFilter extends Partial<Pick<EntryRow, "entityType" | "level">> {
  entityId?: string;
  before?: number;
  after?: number;
  limit: number;
}

/** The newest come first. */
export function listEntries({ db }: Context, runId: string, filter: EntryFilter): Promise<EntryRow[]> {
  const { entityType, entityId, level, before, after, limit } = filter;
  const where = and(
    eq(entries.runId, runId),
    entityType && eq(entries.entityType, entityType),
    entityId === undefined ? undefined : eq(entries.entityId, entityId),
    level && eq(entries.level, level),
    before === undefined ? undefined : lt(entries.createdAt, before),
    after === undefined ? undefined : gt(entries.createdAt, after),
  );
  return db.session.orm
    .select()
    .from(entries)
    .where(where)
    .orderBy(desc(entries.createdAt), desc(entries.id))
    .limit(limit);
}
