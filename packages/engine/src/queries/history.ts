import { and, count, desc, eq, isNull, type SQL, sql } from "drizzle-orm";
import { type RunRow, runs, type StepRow, steps } from "../db/schema.ts";
import type { Engine } from "../engine.ts";

export type RunBrief = Pick<RunRow, "id" | "flowName" | "status" | "createdAt" | "startedAt" | "endedAt">;

/** Each flow costs one short walk of an index. `wanted` is a table of their names. */
function runsOfEach({ db }: Engine, wanted: SQL, most: number): Promise<RunBrief[]> {
  const { orm } = db.session;
  const { id, flowName, status, createdAt, startedAt, endedAt } = runs;
  const recent = orm
    .select({ id, flowName, status, createdAt, startedAt, endedAt })
    .from(runs)
    .where(and(eq(flowName, sql`wanted.name`), isNull(runs.parentId)))
    .orderBy(desc(createdAt), desc(id))
    .limit(most)
    .as("recent");
  return orm
    .select({
      id: recent.id,
      flowName: recent.flowName,
      status: recent.status,
      createdAt: recent.createdAt,
      startedAt: recent.startedAt,
      endedAt: recent.endedAt,
    })
    .from(sql`${wanted} as wanted(name)`)
    .crossJoinLateral(recent)
    .orderBy(desc(recent.createdAt), desc(recent.id));
}

/** The last `most` runs of each of these flows, newest first. */
export function recentRuns(engine: Engine, flowNames: string[], most: number): Promise<RunBrief[]> {
  const names = JSON.stringify([...new Set(flowNames)].filter((name) => !name.includes("\0")));
  return runsOfEach(engine, sql`json_array_elements_text(${names}::json)`, most);
}

// It skips through the index from name to name, where `select distinct` would read every run.
const EVERY_NAME = sql`(with recursive names(name) as (
    select min(flow_name) from millrace.runs where parent_id is null
    union all
    select (select min(flow_name) from millrace.runs where parent_id is null and flow_name > names.name)
    from names where name is not null)
  select name from names)`;

/** The last run of every flow that has one. */
export function lastRuns(engine: Engine): Promise<RunBrief[]> {
  return runsOfEach(engine, EVERY_NAME, 1);
}

export type StepBrief = Pick<StepRow, "runId" | "key" | "status">;

/** The first `most` steps of each run, without calls and handlers. */
export function leadingSteps({ db }: Engine, runIds: string[], most: number): Promise<StepBrief[]> {
  const { orm } = db.session;
  const leading = orm
    .select({ runId: steps.runId, key: steps.key, status: steps.status, number: steps.number })
    .from(steps)
    .where(and(eq(steps.runId, sql`wanted.id`), eq(steps.role, "step")))
    .orderBy(steps.number)
    .limit(most)
    .as("first_steps");
  return orm
    .select({ runId: leading.runId, key: leading.key, status: leading.status })
    .from(sql`unnest(${`{${runIds}}`}::uuid[]) with ordinality as wanted(id, place)`)
    .crossJoinLateral(leading)
    .orderBy(sql`wanted.place`, leading.number);
}

/** How many runs each flow has that have not ended. */
export function activeCounts({ db }: Engine): Promise<{ flowName: string; count: number }[]> {
  return db.session.orm
    .select({ flowName: runs.flowName, count: count() })
    .from(runs)
    .where(and(isNull(runs.endedAt), isNull(runs.parentId)))
    .groupBy(runs.flowName);
}
