import type { StepRole } from "@millrace/model";
import { eq, type SQL, sql } from "drizzle-orm";
import type { Context } from "../../context.ts";
import { type AttemptRow, attempts, type EntryRow, entries, runColumns, runs, steps } from "../schema.ts";

export interface AttemptProgress
  extends Pick<AttemptRow, "id" | "runId" | "number" | "status" | "error" | "cachedFrom" | "startedAt" | "endedAt"> {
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
  { db }: Context,
  runId: string,
  since: number,
): Promise<[AttemptProgress[], EntryRow[]]> {
  const { orm } = db.session;
  const { id, number, status, error, startedAt, endedAt } = attempts;
  const from = new Date(since).toISOString();
  return Promise.all([
    orm
      .select({
        id,
        number,
        status,
        error,
        startedAt,
        endedAt,
        runId: attempts.runId,
        cachedFrom: attempts.cachedFrom,
        stepKey: steps.key,
        role: steps.role,
        flowName: runColumns.flowName,
        childIndex: runs.childIndex,
        stdoutBytes: logBytes("stdout"),
        stderrBytes: logBytes("stderr"),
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
