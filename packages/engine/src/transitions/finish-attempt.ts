import type { Claim, Verdict } from "@millrace/model/attempt";
import type { Engine } from "../engine.ts";
import { claimOf } from "../graph/claim.ts";
import type { Taker } from "../graph/placement.ts";
import { advance } from "../lifecycle/advance.ts";
import { applyVerdict } from "../lifecycle/verdict.ts";
import { type LogChunk, sendChunk } from "../logs/write.ts";
import { loadAttempt, loadStep } from "../state/load.ts";
import { attemptById, dependantsOfStep } from "../state/rows.ts";
import type { RunState } from "../state/run-state.ts";
import { readAhead, type StepAddress } from "./start-attempt.ts";
import { lock, transact } from "./transition.ts";

export interface Report extends StepAddress {
  attemptId: string;
  workerId: string;
  /** Whether the attempt was past its children. It tells a repeat of the earlier report from this one. */
  collecting: boolean;
  verdict: Verdict;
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

/** Records an attempt's result and advances its run. With `taker`, the worker may keep one step for itself. */
export function finishAttempt(engine: Engine, report: Report, taker?: Taker): Promise<Finished> {
  return engine.inTurn(report.runId, () =>
    transact(engine, async (changes) => {
      const { session } = changes.tx;
      const [state, step, [row], dependants] = await Promise.all([
        lock(changes, report.runId),
        readAhead(changes, report.stepId),
        attemptById(session).execute({ id: report.attemptId }),
        dependantsOfStep(session).execute({ id: report.stepId }),
      ]);
      if (!state || !step || !row) return { recorded: false, runEnded: !state };
      changes.dependants.set(step.id, dependants);
      changes.tx.defer(report.chunks.map((chunk) => sendChunk(session, report.attemptId, chunk)));

      const attempt = changes.attempts.adopt(row);
      const isPhase = step.status !== "running" || step.collecting === report.collecting;
      const recorded = attempt.status === "running" && attempt.workerId === report.workerId && isPhase;
      if (recorded) await applyVerdict(state, step, attempt, report.verdict);
      const next = recorded ? await advance(state, taker) : taker && (await keptBefore(state, taker));
      return { recorded, runEnded: state.run.endedAt !== null, next };
    }),
  );
}
