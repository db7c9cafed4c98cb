import { activeRunStatuses, isOutcome, type RunStatus, runStatuses } from "@millrace/model";
import { and, asc, count, desc, eq, gte, inArray, isNull, lt, type SQL, sql, sum } from "drizzle-orm";
import { unionAll } from "drizzle-orm/pg-core";
import { type RunRow, runs, type StageRow, tallies } from "../db/schema.ts";
import { statement } from "../db/session.ts";
import type { Engine } from "../engine.ts";
import { isId } from "../ids.ts";
import { runNotFound } from "../refusals.ts";
import { stagesOfRun } from "../state/rows.ts";

const runById = statement((orm) =>
  orm
    .select()
    .from(runs)
    .where(eq(runs.id, sql.placeholder("id")))
    .prepare("run"),
);

export async function getRun({ db }: Engine, id: string): Promise<RunRow> {
  const [run] = isId(id) ? await runById(db.session).execute({ id }) : [];
  if (!run) throw runNotFound(id);
  return run;
}

/** A flow's run by either of its ids, or its latest. */
export async function findRun({ db }: Engine, flowName: string, id?: string): Promise<RunRow | undefined> {
  const { orm } = db.session;
  const ofFlow = eq(runs.flowName, flowName);
  if (id === undefined) {
    const [latest] = await orm
      .select()
      .from(runs)
      .where(and(ofFlow, isNull(runs.parentId)))
      .orderBy(desc(runs.createdAt), desc(runs.id))
      .limit(1);
    return latest;
  }
  const [chosen] = await orm
    .select()
    .from(runs)
    .where(and(ofFlow, eq(runs.chosenId, id)));
  return (
    chosen ??
    (isId(id)
      ? (
          await orm
            .select()
            .from(runs)
            .where(and(ofFlow, eq(runs.id, id)))
        )[0]
      : undefined)
  );
}

export async function listStages({ db }: Engine, runId: string): Promise<StageRow[]> {
  return (await stagesOfRun(db.session).execute({ runId })).sort((a, b) => a.number - b.number);
}

export function listChildren({ db }: Engine, runId: string): Promise<RunRow[]> {
  return db.session.orm
    .select()
    .from(runs)
    .where(eq(runs.parentId, runId))
    .orderBy(runs.parentStepId, runs.batch, runs.childIndex);
}

/** Child runs are reached through their parents, and are in no list. */
export interface RunFilter {
  flowName?: string;
  statuses?: readonly RunStatus[];
  createdFrom?: number;
  createdBefore?: number;
}

export interface Paging {
  limit: number;
  offset: number;
  sortBy: "createdAt" | "endedAt";
  descending: boolean;
}

function matching({ flowName, statuses, createdFrom, createdBefore }: RunFilter): SQL | undefined {
  return and(
    isNull(runs.parentId),
    flowName === undefined ? undefined : eq(runs.flowName, flowName),
    statuses && inArray(runs.status, statuses),
    createdFrom === undefined ? undefined : gte(runs.createdAt, createdFrom),
    createdBefore === undefined ? undefined : lt(runs.createdAt, createdBefore),
  );
}

export function listRuns(
  { db }: Engine,
  filter: RunFilter,
  { limit, offset, sortBy, descending }: Paging,
): Promise<RunRow[]> {
  const { orm } = db.session;
  const order = [runs[sortBy], runs.id].map((column) => (descending ? desc(column) : asc(column)));
  // An index gives one status in order, but not several, so each is read on its own and they are merged.
  const [first, second, ...rest] = (filter.statuses ?? []).map((status) =>
    orm
      .select({ id: runs.id })
      .from(runs)
      .where(matching({ ...filter, statuses: [status] }))
      .orderBy(...order)
      .limit(offset + limit),
  );
  const where = first && second ? inArray(runs.id, unionAll(first, second, ...rest)) : matching(filter);
  return orm
    .select()
    .from(runs)
    .where(where)
    .orderBy(...order)
    .limit(limit)
    .offset(offset);
}

/** Ended runs are counted from the tallies, so the cost does not grow with the history unless a time is given. */
export async function countRuns({ db }: Engine, filter: RunFilter): Promise<number> {
  const { orm } = db.session;
  const { flowName, statuses = runStatuses } = filter;
  const byTime = filter.createdFrom !== undefined || filter.createdBefore !== undefined;
  const counted = byTime ? statuses : activeRunStatuses.filter((status) => statuses.includes(status));
  const tallied = and(
    inArray(tallies.status, byTime ? [] : statuses.filter(isOutcome)),
    flowName === undefined ? undefined : eq(tallies.flowName, flowName),
  );
  const ended = orm
    .select({ count: sum(tallies.count) })
    .from(tallies)
    .where(tallied);
  const [row] = await orm
    .select({ total: sql`${count()} + coalesce((${ended}), 0)`.mapWith(Number) })
    .from(runs)
    .where(matching({ ...filter, statuses: counted }));
  return row?.total ?? 0;
}
