import type { StepRole } from "@millrace/model";
import { and, count, eq, isNull, type SQL, sql } from "drizzle-orm";
import { type AttemptRow, attempts, type EntryRow, entries, type RunRow, runs, steps } from "../db/schema.ts";
import type { Engine } from "../engine.ts";

export interface AttemptProgress
  extends Pick<AttemptRow, "id" | "runId" | "number" | "status" | "error" | "startedAt" | "endedAt"> {
  flowName: string;
  childIndex: number | null;
  stepKey: string;
  role: StepRole;
  stdoutBytes: number;
  stderrBytes: number;
}

function familyOf(runId: string): SQL {
  return sql`array(with recursive family as (
    select ${runId}::uuid as id union all select child.id from millrace.runs child join family on child.parent_id = family.id)
    select id from family)`;
}

function logBytes(stream: string): SQL<number> {
  return sql`coalesce((select position + length(data) from millrace.log_chunks
    where attempt_id = ${attempts.id} and stream = ${stream} order by position desc limit 1), 0)`.mapWith(Number);
}

/** The attempts of a run and its descendants that are open or have ended since a time, and their log entries since then. */
export async function familyProgress(
  { db }: Engine,
  runId: string,
  since: number,
): Promise<[AttemptProgress[], EntryRow[]]> {
  const { orm } = db.session;
  const { id, number, status, error, startedAt, endedAt } = attempts;
  const from = new Date(since).toISOString();
  return Promise.all([
    orm
      .select({
        ...{
          id,
          number,
          status,
          error,
          startedAt,
          endedAt,
          runId: attempts.runId,
          stepKey: steps.key,
          role: steps.role,
        },
        ...{
          flowName: runs.flowName,
          childIndex: runs.childIndex,
          stdoutBytes: logBytes("stdout"),
          stderrBytes: logBytes("stderr"),
        },
      })
      .from(steps)
      .innerJoin(attempts, eq(attempts.stepId, steps.id))
      .innerJoin(runs, eq(runs.id, steps.runId))
      .where(sql`${steps.runId} = any(${familyOf(runId)}) and (${endedAt} is null or ${endedAt} >= ${from})`)
      .orderBy(startedAt, steps.number),
    orm
      .select()
      .from(entries)
      .where(sql`${entries.runId} = any(${familyOf(runId)}) and ${entries.createdAt} >= ${from}`)
      .orderBy(entries.createdAt, entries.id),
  ]);
}

/** A waiting run's place in its queue, from 1, and how many of that queue's runs are active. */
export async function queuePosition({ db }: Engine, run: RunRow): Promise<{ position: number; active: number }> {
  const ahead = sql`(${runs.queuedAt}, ${runs.id}) <= (${new Date(run.queuedAt).toISOString()}, ${run.id})`;
  const [row] = await db.session.orm
    .select({
      position: count(sql`case when not ${runs.admitted} and ${runs.status} = 'queued' and ${ahead} then 1 end`),
      active: count(sql`case when ${runs.admitted} then 1 end`),
    })
    .from(runs)
    .where(and(eq(runs.queue, run.queue ?? ""), isNull(runs.endedAt)));
  return row ?? { position: 1, active: 0 };
}
