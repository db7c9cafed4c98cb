import { count, eq, sql } from "drizzle-orm";
import type { Context } from "../../context.ts";
import { queuePermit } from "../../core/draft.ts";
import { permits, type RunRow, runColumns, runs } from "../schema.ts";

type Shown =
  "id" | "chosenId" | "flowKey" | "flowName" | "status" | "trigger" | "scheduledAt" | "queuedAt" | "startedAt";

export type QueuedRun = Pick<RunRow, Shown>;

export interface QueueMember extends Pick<RunRow, "queue" | "queueLimit" | "admitted"> {
  run: QueuedRun;
  /** How many runs of its queue are active, if it is, or else waiting. */
  peers: number;
}

/** The first active and the first waiting runs of every queue, in order. One that is paused keeps nobody waiting. */
export function queueMembers({ db }: Context, mostEach: number): Promise<QueueMember[]> {
  const { id, chosenId, flowKey, flowName, status, trigger, scheduledAt, queuedAt, startedAt } = runColumns;
  const { queue, queueLimit, admitted } = runs;
  const group = sql`partition by ${permits.name}, ${permits.granted}`;
  const isPaused = sql`(select status from millrace.runs where id = run_id) = 'paused'`;
  const order = sql`order by not ${permits.granted} and ${isPaused}, ${permits.requestedAt}, ${permits.runId}`;
  const ranked = db.session.orm
    .select({
      runId: permits.runId,
      rank: sql`row_number() over (${group} ${order})`.as("rank"),
      peers: sql<number>`(count(*) over (${group}))::int`.as("peers"),
    })
    .from(permits)
    .as("ranked");
  const run = { id, chosenId, flowKey, flowName, status, trigger, scheduledAt, queuedAt, startedAt };
  return db.session.orm
    .select({ queue, queueLimit, admitted, run, peers: ranked.peers })
    .from(runs)
    .innerJoin(ranked, sql`${ranked.runId} = ${id} and ${ranked.rank} <= ${mostEach}`)
    .orderBy(sql`${ranked.rank}`);
}

/** A waiting run's place in its queue, from 1, and how many of that queue's places are taken. */
export async function queuePosition({ db }: Context, run: RunRow): Promise<{ position: number; active: number }> {
  const isAhead = sql`(${permits.requestedAt}, ${permits.runId}) <= (${new Date(run.queuedAt).toISOString()}, ${run.id})`;
  const isQueued = sql`(select status from millrace.runs where id = run_id) = 'queued'`;
  const [row] = await db.session.orm
    .select({
      position: count(sql`case when not ${permits.granted} and ${isAhead} and ${isQueued} then 1 end`),
      active: count(sql`case when ${permits.granted} then 1 end`),
    })
    .from(permits)
    .where(eq(permits.name, queuePermit(run.queue ?? "")));
  return row ?? { position: 1, active: 0 };
}
