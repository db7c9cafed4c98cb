import { and, desc, eq, gt, lt } from "drizzle-orm";
import { type EntryRow, entries } from "../db/schema.ts";
import type { Engine } from "../engine.ts";

export interface EntryFilter extends Partial<Pick<EntryRow, "entityType" | "level">> {
  entityId?: string;
  before?: number;
  after?: number;
  limit: number;
}

/** Newest first. */
export function listEntries({ db }: Engine, runId: string, filter: EntryFilter): Promise<EntryRow[]> {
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
