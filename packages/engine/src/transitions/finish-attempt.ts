import type { AttemptResult, Claim } from "@millrace/model";
import { isOutage } from "../db/faults.ts";
import type { Engine } from "../engine.ts";
import { claimOf } from "../graph/claim.ts";
import type { Taker } from "../graph/placement.ts";
import { advance } from "../lifecycle/advance.ts";
import { applyVerdict } from "../lifecycle/verdict.ts";
import { type LogChunk, sendChunk } from "../logs/write.ts";
import { loadAttempt, loadStep } from "../state/load.ts";
import { attemptsById, stagesOfSteps, stepsAndDependants } from "../state/rows.ts";
import type { Changes, RunState } from "../state/run-state.ts";
import type { StepAddress } from "./start-attempt.ts";
import { lock, transact } from "./transition.ts";

export interface Report extends StepAddress {
  attemptId: string;
  workerId: string;
  /** Whether the attempt was past its children. It tells a repeat of the earlier report from this one. */
  collecting: boolean;
  verdict: AttemptResult;
  /** The last of its logs, which commit with its result. */
  chunks: LogChunk[];
}

export interface Finished {
  /** False if the attempt had been superseded, or this report recorded already. */
  recorded: boolean;
  runEnded: boolean;
  /** A newly ready step, kept for the same slot. */
  next?: Claim;
}

/** The step that an earlier try of this report kept, if its answer was lost. */
async function keptBefore(state: RunState, taker: Taker): Promise<Claim | undefined> {
  const attempt = await loadAttempt(state, taker.attemptId);
  const step = attempt?.status === "running" ? await loadStep(state, attempt.stepId) : undefined;
  return attempt && step && claimOf(state, step, attempt);
}

interface Filing {
  report: Report;
  taker?: Taker;
}

/** Locks the run and, in the same round trip, reads all that these reports are likely to need. */
async function lockAndRead(changes: Changes, runId: string, reports: Report[]): Promise<RunState | undefined> {
  const { session } = changes.tx;
  const ids = reports.map(({ stepId }) => stepId);
  const [state, steps, stages, attempts] = await Promise.all([
    lock(changes, runId),
    stepsAndDependants(session).execute({ ids }),
    stagesOfSteps(session).execute({ ids }),
    attemptsById(session).execute({ ids: reports.map(({ attemptId }) => attemptId) }),
  ]);
  for (const { step, below } of steps) changes.steps.adopt(below ? { ...step, dependants: below } : step);
  for (const stage of stages) changes.stages.adopt(stage);
  for (const attempt of attempts) changes.attempts.adopt(attempt);
  return state;
}

/** Returns whether the result counts. */
async function record(state: RunState, report: Report): Promise<boolean> {
  const { steps, attempts, tx } = state.changes;
  const [step, attempt] = [steps.get(report.stepId), attempts.get(report.attemptId)];
  if (!step || !attempt) return false;
  tx.defer(report.chunks.map((chunk) => sendChunk(tx.session, report.attemptId, chunk)));
  const isPhase = step.status !== "running" || step.collecting === report.collecting;
  const counts = attempt.status === "running" && attempt.workerId === report.workerId && isPhase;
  if (counts) await applyVerdict(state, step, attempt, report.verdict);
  return counts;
}

function finishAll(engine: Engine, runId: string, filings: Filing[]): Promise<Map<Filing, Finished>> {
  return transact(engine, async (changes) => {
    const results = new Map<Filing, Finished>();
    const state = await lockAndRead(
      changes,
      runId,
      filings.map(({ report }) => report),
    );
    if (!state) return results;
    const recorded: Filing[] = [];
    for (const filing of filings) if (await record(state, filing.report)) recorded.push(filing);
    const claims =
      recorded.length > 0
        ? await advance(
            state,
            recorded.flatMap(({ taker }) => taker ?? []),
          )
        : undefined;
    for (const filing of filings) {
      const { taker } = filing;
      const isNew = recorded.includes(filing);
      const next = taker && (isNew ? claims?.get(taker) : await keptBefore(state, taker));
      results.set(filing, { recorded: isNew, runEnded: state.run.endedAt !== null, next });
    }
    return results;
  });
}

/** By worker and run: the reports that wait for the run's turn. They share one transaction. */
const batches = new Map<string, { filings: Filing[]; results: Promise<Map<Filing, Finished>> }>();

/** Records an attempt's result and advances its run. With `taker`, the worker may keep one step for itself. */
export async function finishAttempt(engine: Engine, report: Report, taker?: Taker): Promise<Finished> {
  const { runId, workerId } = report;
  const key = `${workerId} ${runId}`;
  const filing = { report, taker };
  const filings = batches.get(key)?.filings ?? [];
  filings.push(filing);
  const takeTurn = (): Promise<Map<Filing, Finished>> => {
    batches.delete(key);
    return finishAll(engine, runId, filings);
  };
  const results = batches.get(key)?.results ?? engine.inTurn(runId, takeTurn);
  batches.set(key, { filings, results });

  const settled = await results.catch((error: unknown) => {
    if (filings.length === 1 || isOutage(error)) throw error;
    // One report that the engine refuses must not fail the others.
    return engine.inTurn(runId, () => finishAll(engine, runId, [filing]));
  });
  return settled.get(filing) ?? { recorded: false, runEnded: true };
}
