import { type Claim, Refusal } from "@millrace/model";
import type { Context } from "./context.ts";
import type { Finished, Report } from "./core/attempts.ts";
import type { FolderCommit } from "./core/folders.ts";
import type { Claimant } from "./core/placement.ts";
import { isOutage } from "./store/errors.ts";
import { execute, executeInTurn } from "./store/execute.ts";
import { type LogChunk, storeChunk } from "./store/logs.ts";

// What a worker asks of the engine for each attempt.

export interface StepAddress {
  runId: string;
  stepId: string;
}

export interface AttemptReport extends Report {
  runId: string;
  /** The last of its logs, which commit with its result. */
  chunks: LogChunk[];
}

/** Retention may have removed the run, and then there is nothing to do. */
export function unlessRunIsGone(error: unknown): undefined {
  if (error instanceof Refusal && error.code === "RUN_NOT_FOUND") return undefined;
  throw error;
}

/** Trades a job for an attempt. A stale or doubled job gets nothing. */
export function startAttempt(
  context: Context,
  { runId, stepId }: StepAddress,
  claimant: Claimant,
): Promise<Claim | undefined> {
  return execute(context, runId, { kind: "start", request: { stepId, claimant } }).catch(unlessRunIsGone);
}

async function finishTogether(context: Context, runId: string, reports: AttemptReport[]): Promise<Finished[]> {
  const chunks = reports.flatMap(({ attemptId, chunks }) => chunks.map((chunk) => ({ ...chunk, attemptId })));
  const command = { kind: "finish", request: { reports } } as const;
  const decision = await executeInTurn(context, runId, command, { chunks }).catch(unlessRunIsGone);
  // The log of a superseded attempt is kept, although its result is not.
  if (decision?.changes.length === 0) for (const chunk of chunks) await storeChunk(context, chunk.attemptId, chunk);
  return decision?.result ?? [];
}

/** The reports that wait for their run's turn, by worker and run. They share one transition. */
const batches = new Map<string, { reports: AttemptReport[]; results: Promise<Finished[]> }>();

/** Records an attempt's result and advances its run. It is safe to repeat. */
export async function finishAttempt(context: Context, report: AttemptReport): Promise<Finished> {
  const { runId, workerId } = report;
  const key = `${workerId} ${runId}`;
  const reports = batches.get(key)?.reports ?? [];
  const place = reports.push(report) - 1;
  const takeTurn = (): Promise<Finished[]> => {
    batches.delete(key);
    return finishTogether(context, runId, reports);
  };
  const results = batches.get(key)?.results ?? context.inTurn(runId, takeTurn);
  batches.set(key, { reports, results });

  const finished = await results.then(
    (all) => all[place],
    async (error: unknown) => {
      if (reports.length === 1 || isOutage(error)) throw error;
      // One report that cannot be stored must not fail the others.
      return (await context.inTurn(runId, () => finishTogether(context, runId, [report])))[0];
    },
  );
  return finished ?? { recorded: false, runEnded: true };
}

/** Commits the files of an attempt that goes on running. */
export function checkpointAttempt(
  context: Context,
  runId: string,
  attemptId: string,
  folders: FolderCommit[],
): Promise<void> {
  return execute(context, runId, { kind: "checkpoint", request: { attemptId, folders } });
}

/** Takes back an attempt that a live worker turns out not to have, as when the answer to its claim never arrived. */
export async function disownAttempt(
  context: Context,
  runId: string,
  workerId: string,
  attemptId: string,
): Promise<void> {
  const request = { workerId, attemptIds: [attemptId], result: { kind: "lost" } as const };
  await execute(context, runId, { kind: "reclaim", request }).catch(unlessRunIsGone);
}
