import { and, count, desc, eq, inArray, isNull, or, type SQL, sql } from "drizzle-orm";
import type { Context } from "../../context.ts";
import { flows, type RunRow, runs, type StepRow, steps } from "../schema.ts";

/** The flow that a run belongs to now. One that is not in the flows folder has its name for a key. */
interface OfFlow {
  flowKey: string;
  flowName: string;
}

export type RunBrief = OfFlow & Pick<RunRow, "id" | "status" | "createdAt" | "startedAt" | "endedAt">;

const flowKey = sql<string>`coalesce(${flows.key}, ${flows.name})`;

// A flow that was run from elsewhere gives way to the file of the folder that has its name for a key.
const isListed = sql`${flows.deletedAt} is null
  and (${flows.key} is not null or not exists (select from millrace.flows other where other.key = flows.name))`;

/** Each flow costs one short walk of an index. */
function runsOfEach({ db }: Context, which: SQL | undefined, most: number): Promise<RunBrief[]> {
  const { orm } = db.session;
  const { id, status, createdAt, startedAt, endedAt } = runs;
  const recent = orm
    .select({ id, status, createdAt, startedAt, endedAt })
    .from(runs)
    .where(and(eq(runs.flowId, flows.id), isNull(runs.parentId)))
    .orderBy(desc(createdAt), desc(id))
    .limit(most)
    .as("recent");
  return orm
    .select({
      flowKey,
      flowName: flows.name,
      id: recent.id,
      status: recent.status,
      createdAt: recent.createdAt,
      startedAt: recent.startedAt,
      endedAt: recent.endedAt,
    })
    .from(flows)
    .crossJoinLateral(recent)
    .where(which)
    .orderBy(desc(recent.createdAt), desc(recent.id));
}

/** The last `most` runs of one flow, newest first. */
export function runsOfFlow(context: Context, flowId: string, most: number): Promise<RunBrief[]> {
  return runsOfEach(context, eq(flows.id, flowId), most);
}

/** The last `most` runs of each flow with one of these keys or names, newest first. */
export function recentRuns(context: Context, names: string[], most: number): Promise<RunBrief[]> {
  return runsOfEach(context, and(isListed, or(inArray(flows.key, names), inArray(flows.name, names))), most);
}

/** The last run of every flow that has one. */
export function lastRuns(context: Context): Promise<RunBrief[]> {
  return runsOfEach(context, isListed, 1);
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
export function activeCounts({ db }: Context): Promise<(OfFlow & { count: number })[]> {
  return db.session.orm
    .select({ flowKey, flowName: flows.name, count: count() })
    .from(runs)
    .innerJoin(flows, eq(flows.id, runs.flowId))
    .where(and(isNull(runs.endedAt), isNull(runs.parentId), isListed))
    .groupBy(flows.id);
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
  from unnest($1::text[]) with ordinality as flow(name, place) order by place`;

export async function lastResults({ db }: Context, flowIds: string[]): Promise<LastResults[]> {
  const rows = await db.session.send(LAST_RESULTS, [flowIds]);
  return rows.map((row) => ({ flowId: row.name, successSec: Number(row.success), failureSec: Number(row.failure) }));
}
