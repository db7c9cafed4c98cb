import { and, count, desc, eq, isNull, type SQL, sql } from "drizzle-orm";
import type { Context } from "../../context.ts";
import { storable } from "../columns.ts";
import { type RunRow, runs, type StepRow, steps } from "../schema.ts";

export type RunBrief = Pick<RunRow, "id" | "flowId" | "status" | "createdAt" | "startedAt" | "endedAt">;

/** Each flow costs one short walk of an index. `wanted` is a table of their ids. */
function runsOfEach({ db }: Context, wanted: SQL, most: number): Promise<RunBrief[]> {
  const { orm } = db.session;
  const { id, flowId, status, createdAt, startedAt, endedAt } = runs;
  const recent = orm
    .select({ id, flowId, status, createdAt, startedAt, endedAt })
    .from(runs)
    .where(and(eq(flowId, sql`wanted.name`), isNull(runs.parentId)))
    .orderBy(desc(createdAt), desc(id))
    .limit(most)
    .as("recent");
  return orm
    .select({
      id: recent.id,
      flowId: recent.flowId,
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
export function recentRuns(context: Context, flowIds: string[], most: number): Promise<RunBrief[]> {
  const names = JSON.stringify([...new Set(flowIds.map(storable))]);
  return runsOfEach(context, sql`json_array_elements_text(${names}::json)`, most);
}

// It skips through the index from flow to flow, where `select distinct` would read every run.
const EVERY_FLOW = sql`(with recursive names(name) as (
    select min(flow_id) from millrace.runs where parent_id is null
    union all
    select (select min(flow_id) from millrace.runs where parent_id is null and flow_id > names.name)
    from names where name is not null)
  select name from names)`;

/** The last run of every flow that has one. */
export function lastRuns(context: Context): Promise<RunBrief[]> {
  return runsOfEach(context, EVERY_FLOW, 1);
}

export type StepBrief = Pick<StepRow, "runId" | "key" | "status">;

/** The first `most` steps of each run, without calls and handlers. */
export function leadingSteps({ db }: Context, runIds: string[], most: number): Promise<StepBrief[]> {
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
export function activeCounts({ db }: Context): Promise<{ flowId: string; count: number }[]> {
  return db.session.orm
    .select({ flowId: runs.flowId, count: count() })
    .from(runs)
    .where(and(isNull(runs.endedAt), isNull(runs.parentId)))
    .groupBy(runs.flowId);
}

/** When a flow's newest run of each kind ended, in seconds since 1970; 0 if none is stored. */
export interface LastResults {
  flowId: string;
  successSec: number;
  failureSec: number;
}

/** One look into `runs_by_flow_and_status`. A `max(ended_at)` would read the flow's whole history. */
function newest(status: string): string {
  return `(select ended_at from millrace.runs where flow_id = flow.name and status = '${status}' and parent_id is null
    order by created_at desc, id desc limit 1)`;
}

const LAST_RESULTS = `select flow.name,
    extract(epoch from greatest(${newest("succeeded")}, ${newest("partially_succeeded")})) as success,
    extract(epoch from ${newest("failed")}) as failure
  from unnest($1::text[]) as flow(name)`;

export async function lastResults({ db }: Context, flowIds: string[]): Promise<LastResults[]> {
  const rows = await db.session.send(LAST_RESULTS, [flowIds]);
  return rows.map((row) => ({ flowId: row.name, successSec: Number(row.success), failureSec: Number(row.failure) }));
}
