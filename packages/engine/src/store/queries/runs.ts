import { activeRunStatuses, isOutcome, type RunStatus, runStatuses } from "@millrace/model";
import { and, asc, count, desc, eq, gte, inArray, isNull, lt, or, type SQL, sql, sum } from "drizzle-orm";
import { unionAll } from "drizzle-orm/pg-core";
import type { Context } from "../../context.ts";
import { runNotFound } from "../../core/refusals.ts";
import { isId } from "../../ids.ts";
import { type RunRow, runColumns, runs, type StageRow, stages, tallies } from "../schema.ts";
import { statement } from "../session.ts";

const runById = statement((orm) =>
  orm
    .select(runColumns)
    .from(runs)
    .where(eq(runs.id, sql.placeholder("id")))
    .prepare("run"),
);

export async function getRun({ db }: Context, id: string): Promise<RunRow> {
  const [run] = isId(id) ? await runById(db.session).execute({ id }) : [];
  if (!run) throw runNotFound(id);
  return run;
}

/** A flow's latest run. */
export async function latestRun({ db }: Context, flowId: string): Promise<RunRow | undefined> {
  const [run] = await db.session.orm
    .select(runColumns)
    .from(runs)
    .where(and(eq(runs.flowId, flowId), isNull(runs.parentId)))
    .orderBy(desc(runs.createdAt), desc(runs.id))
    .limit(1);
  return run;
}

/** A flow's run by either of its ids. A child run is in no history, and is found under its flow's name. */
export async function findRun(
  { db }: Context,
  flow: { id: string; name: string },
  id: string,
): Promise<RunRow | undefined> {
  const find = async (where: SQL | undefined): Promise<RunRow | undefined> =>
    (await db.session.orm.select(runColumns).from(runs).where(where))[0];
  const ofFlow = eq(runs.flowId, flow.id);
  const chosen = await find(and(ofFlow, eq(runs.chosenId, id)));
  return chosen ?? (isId(id) ? find(and(eq(runs.id, id), or(ofFlow, eq(runs.flowId, flow.name)))) : undefined);
}

const stagesOfRun = statement((orm) =>
  orm
    .select()
    .from(stages)
    .where(eq(stages.runId, sql.placeholder("runId")))
    .orderBy(stages.number)
    .prepare("stages_of_run"),
);

export function listStages({ db }: Context, runId: string): Promise<StageRow[]> {
  return stagesOfRun(db.session).execute({ runId });
}

export function listChildren({ db }: Context, runId: string): Promise<RunRow[]> {
  return db.session.orm
    .select(runColumns)
    .from(runs)
    .where(eq(runs.parentId, runId))
    .orderBy(runs.parentStepId, runs.batch, runs.childIndex);
}

const STEPS_OF_REJECTED = `with recursive family as (
    select id, status, null::text as key from millrace.runs where id = $1
    union all select child.id, child.status, coalesce(family.key, child.parent_step_key) from family
      join millrace.runs child on child.parent_id = family.id and child.status <> 'succeeded'
      join millrace.steps step on step.id = child.parent_step_id and step.batch = child.batch)
  select distinct key from family where status = 'rejected' and key is not null`;

/** The keys of the run's steps that have a rejected child, at any depth. */
export async function stepsWithRejectedChild({ db }: Context, runId: string): Promise<string[]> {
  return (await db.session.send(STEPS_OF_REJECTED, [runId])).map(({ key }) => key);
}

/** Child runs are reached through their parents, and are in no list. */
export interface RunFilter {
  flowId?: string;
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

function matching({ flowId, statuses, createdFrom, createdBefore }: RunFilter): SQL | undefined {
  return and(
    isNull(runs.parentId),
    flowId === undefined ? undefined : eq(runs.flowId, flowId),
    statuses && inArray(runs.status, statuses),
    createdFrom === undefined ? undefined : gte(runs.createdAt, createdFrom),
    createdBefore === undefined ? undefined : lt(runs.createdAt, createdBefore),
  );
}

export function listRuns(
  { db }: Context,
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
    .select(runColumns)
    .from(runs)
    .where(where)
    .orderBy(...order)
    .limit(limit)
    .offset(offset);
}

/** Ended runs are counted from the tallies, so the cost does not grow with the history unless a time is given. */
export async function countRuns({ db }: Context, filter: RunFilter): Promise<number> {
  const { orm } = db.session;
  const { flowId, statuses = runStatuses } = filter;
  const byTime = filter.createdFrom !== undefined || filter.createdBefore !== undefined;
  const counted = byTime ? statuses : activeRunStatuses.filter((status) => statuses.includes(status));
  const tallied = and(
    inArray(tallies.status, byTime ? [] : statuses.filter(isOutcome)),
    flowId === undefined ? undefined : eq(tallies.flowId, flowId),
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
