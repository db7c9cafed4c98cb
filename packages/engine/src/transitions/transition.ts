import { Refusal } from "@millrace/model";
import { sqlState } from "../db/faults.ts";
import type { Engine } from "../engine.ts";
import { isId } from "../ids.ts";
import { advance } from "../lifecycle/advance.ts";
import { attemptEnded, runNotFound } from "../refusals.ts";
import { loadAttempt, loadStep } from "../state/load.ts";
import { lockRun } from "../state/rows.ts";
import { Changes, RunState } from "../state/run-state.ts";

/** Who asks for a change. */
export interface Caller {
  /** A name for the run's log. */
  actor?: string;
  /** Where the request came from, for the audit trail. */
  address?: string;
  /** The attempt whose token was used. Once it has been superseded, it may change nothing. */
  attemptId?: string;
  /** The same for each repeat of one request, so that a commit whose answer was lost is not made twice. */
  requestId?: string;
}

export function by({ actor }: Caller): string {
  return actor ? ` by ${actor}` : "";
}

/** One transaction. Its changes are written when `work` is done, and announced when they have committed. */
export async function transact<T>(engine: Engine, work: (changes: Changes) => Promise<T>): Promise<T> {
  try {
    const [result, changes] = await engine.db.transaction(async (tx): Promise<[T, Changes]> => {
      const changes = new Changes(engine, tx);
      const result = await work(changes);
      changes.save();
      return [result, changes];
    });
    changes.outbox.announce(engine);
    for (const run of changes.runs.all()) if (run.endedAt !== null) engine.events.emit("ended", run.id);
    return result;
  } catch (error) {
    const tooLongForAnIndex = sqlState(error) === "54000";
    if (!tooLongForAnIndex) throw error;
    throw new Refusal(400, "LIMIT_EXCEEDED", "a name or an id is too long; keep each under 1,000 bytes");
  }
}

/**
 * Locks a run. Without that, two steps that end together would each see the other as still running,
 * and their shared dependant would never start.
 */
export async function lock(changes: Changes, runId: string): Promise<RunState | undefined> {
  const [locked] = await lockRun(changes.tx.session).execute({ id: runId });
  if (!locked) return undefined;
  const run = changes.runs.adopt(locked.run);
  run.version += 1;
  run.changedAt = Math.max(locked.now, run.changedAt);
  return new RunState(changes, run, run.changedAt, false);
}

async function fence(state: RunState, attemptId: string): Promise<void> {
  const attempt = await loadAttempt(state, attemptId);
  if (attempt?.status !== "running") throw attemptEnded();
  // An attempt that is being stopped may have its last word, but not once its step has been reset.
  const step = attempt.runId === state.run.id ? await loadStep(state, attempt.stepId) : undefined;
  if (step?.status === "pending") throw attemptEnded();
}

/** Changes one run, and then advances it. */
export function transition<T>(
  engine: Engine,
  runId: string,
  change: (state: RunState) => Promise<T>,
  caller: Caller = {},
): Promise<T> {
  if (!isId(runId)) return Promise.reject(runNotFound(runId));
  return engine.inTurn(runId, () =>
    transact(engine, async (changes) => {
      const state = await lock(changes, runId);
      if (!state) throw runNotFound(runId);
      if (caller.attemptId) await fence(state, caller.attemptId);
      const result = await change(state);
      await advance(state);
      return result;
    }),
  );
}
