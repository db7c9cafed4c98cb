import { activeRunStatuses } from "@millrace/model";
import { sql } from "drizzle-orm";
import { type RunRow, runs } from "../store/schema.ts";
import { type Session, statement } from "../store/session.ts";

export interface NearbyRun
  extends Pick<RunRow, "id" | "flowKey" | "status" | "admitted" | "trigger" | "scheduledAt" | "createdAt" | "endedAt"> {
  /** A restart has stopped it, and will start another. */
  restarting: boolean;
}

export interface Since {
  flowKey: string;
  flowId: string;
  sinceMs: number;
}

const OF_FLOW = 'select id from millrace.runs where flow_id = "flowId" and parent_id is null';
const ACTIVE = `status in (${activeRunStatuses.map((status) => `'${status}'`)}) and parent_id is null`;

const ids = sql`array(with flow as (
    select * from json_to_recordset(${sql.placeholder("flows")}::json) as flow("flowId" text, "sinceMs" bigint))
  ${sql.raw(`select run_id from millrace.restarts
  union all select id from millrace.runs where flow_id = any(array(select "flowId" from flow)) and ${ACTIVE}
  union all select near.id from flow, lateral (
    (${OF_FLOW} and created_at >= to_timestamp("sinceMs" / 1000.0) order by created_at desc, id desc)
    union all (${OF_FLOW} order by created_at desc, id desc limit 1)) near`)})`;

const nearby = statement((orm) => {
  const { id, flowKey, status, admitted, trigger, scheduledAt, createdAt, endedAt } = runs;
  const restarting = sql<boolean>`exists (select from millrace.restarts where run_id = id)`;
  return orm
    .select({ id, flowKey, status, admitted, trigger, scheduledAt, createdAt, endedAt, restarting })
    .from(runs)
    .where(sql`${id} = any(${ids})`)
    .orderBy(createdAt, id)
    .prepare("nearby_runs");
});

/** The runs that bear on a firing, oldest first: each flow's active ones, its latest, and those made since a time. */
export async function nearbyRuns(session: Session, flows: Since[]): Promise<Map<string, NearbyRun[]>> {
  const byKey = new Map<string, NearbyRun[]>(flows.map(({ flowKey }) => [flowKey, []]));
  if (flows.length === 0) return byKey;
  // A plan that was kept from when the table was empty reads all runs for each flow: 3 s a minute at 1,000 flows.
  await session.send("set local plan_cache_mode = force_custom_plan");
  const rows = await nearby(session).execute({ flows: JSON.stringify(flows) });
  await session.send("set local plan_cache_mode = auto");
  for (const run of rows) byKey.get(run.flowKey)?.push(run);
  return byKey;
}
