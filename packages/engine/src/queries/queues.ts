import { and, isNotNull, isNull, sql } from "drizzle-orm";
import { type RunRow, runs } from "../db/schema.ts";
import type { Engine } from "../engine.ts";

type Shown =
  "id" | "chosenId" | "flowKey" | "flowName" | "status" | "trigger" | "scheduledAt" | "queuedAt" | "startedAt";

export type QueuedRun = Pick<RunRow, Shown>;

export interface QueueMember extends Pick<RunRow, "queue" | "queueLimit" | "admitted"> {
  run: QueuedRun;
  /** How many runs of its queue are active, if it is, or else waiting. */
  peers: number;
}

/** The first active and the first waiting runs of every queue, in order. One that is paused keeps nobody waiting. */
export function queueMembers({ db }: Engine, mostEach: number): Promise<QueueMember[]> {
  const { id, chosenId, flowKey, flowName, status, trigger, scheduledAt, queuedAt, startedAt } = runs;
  const { queue, queueLimit, admitted } = runs;
  const group = sql`partition by ${queue}, ${admitted}`;
  const order = sql`order by not ${admitted} and ${status} = 'paused', ${queuedAt}, ${id}`;
  const ranked = db.session.orm
    .select({
      runId: sql`${id}`.as("run_id"),
      rank: sql`row_number() over (${group} ${order})`.as("rank"),
      peers: sql<number>`(count(*) over (${group}))::int`.as("peers"),
    })
    .from(runs)
    .where(and(isNull(runs.endedAt), isNotNull(queue)))
    .as("ranked");
  const run = { id, chosenId, flowKey, flowName, status, trigger, scheduledAt, queuedAt, startedAt };
  return db.session.orm
    .select({ queue, queueLimit, admitted, run, peers: ranked.peers })
    .from(runs)
    .innerJoin(ranked, sql`${ranked.runId} = ${id} and ${ranked.rank} <= ${mostEach}`)
    .orderBy(sql`${ranked.rank}`);
}
