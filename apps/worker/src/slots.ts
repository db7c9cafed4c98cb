import { EventEmitter, once } from "node:events";
import { setTimeout as delay, setImmediate as nextTurn } from "node:timers/promises";
import {
  type AttemptReport,
  attemptIdOf,
  type Claimant,
  type Finished,
  isFolderChanged,
  isOutage,
  newAttemptToken,
  retryOnOutage,
  type StepAddress,
} from "@millrace/engine";
import type { AttemptResult, Claim } from "@millrace/model";
import { messageOf, Refusal } from "@millrace/model";
import type { Runner } from "@millrace/runner";
import { Attempt, type Ending, type WorkerContext } from "./attempt.ts";
import type { Identity } from "./lease.ts";

/** When all slots are busy, a slot keeps taking a run's next step only for this long, so that other runs get a turn. */
const STREAK_MS = 500;
/** With pauses that double, a result is offered for about 25 s before its attempt is given up as lost. */
const MAX_REPORT_PAUSE_MS = 15_000;

export interface SlotOwner {
  identity(): Identity;
  /** Returns which steps the worker may take now. */
  takes(): "any" | "pinned" | "none";
  workerContext(): WorkerContext;
  runnerFor(claim: Claim): Promise<Runner>;
}

interface SlotEvents {
  started: [claim: Claim];
  finished: [claim: Claim, result: AttemptResult, durationMs: number, runEnded: boolean];
  lookedUp: [result: "hit" | "miss"];
  /** A slot came free, or something else changed that `untilFree` waits for. */
  changed: [];
}

/** Turns jobs into attempts, and runs at most one in each slot. */
export class Slots {
  readonly events = new EventEmitter<SlotEvents>().setMaxListeners(0);
  readonly attempts = new Set<Attempt>();
  readonly size: number;
  busy = 0;
  readonly #owner: SlotOwner;
  /** These requests are in flight, and each may return a claim. */
  readonly #claiming = new Set<Promise<unknown>>();

  constructor(size: number, owner: SlotOwner) {
    this.size = size;
    this.#owner = owner;
  }

  async until(holds: () => boolean, signal: AbortSignal): Promise<void> {
    while (!holds() && !signal.aborted) await once(this.events, "changed", { signal }).catch(() => {});
  }

  /** Resolves when every claim that is now in flight has been answered or has failed. */
  async claimsAnswered(): Promise<void> {
    await Promise.allSettled(this.#claiming);
    await nextTurn();
  }

  async #claim<T>(request: Promise<T>): Promise<T> {
    this.#claiming.add(request);
    try {
      return await request;
    } finally {
      this.#claiming.delete(request);
    }
  }

  take(job: StepAddress): void {
    this.busy += 1;
    this.#work(job)
      .catch((error: unknown) => {
        const { log } = this.#owner.workerContext().options;
        if (isOutage(error)) log.warn(job, "stopped before the database took a step's result; it will run again");
        else log.error({ err: error, ...job }, "a step could not be recorded");
      })
      .finally(() => {
        this.busy -= 1;
        this.events.emit("changed");
      });
  }

  #offer({ id, name, number }: Identity): { claimant: Claimant; token: string } {
    const token = newAttemptToken();
    const { labels } = this.#owner.workerContext().options.settings.worker;
    return {
      token,
      claimant: { id, name, number, labels, pinnedOnly: this.#owner.takes() !== "any", attemptId: attemptIdOf(token) },
    };
  }

  /** A fault of the engine's says nothing about the step, so it never turns a success into a failure. */
  async #report(report: AttemptReport): Promise<Finished> {
    const { options, giveUp } = this.#owner.workerContext();
    const finish = (change?: Partial<AttemptReport>): Promise<Finished> =>
      retryOnOutage(() => options.engine.attempts.finish({ ...report, ...change }), giveUp);
    for (let pauseMs = 100; ; pauseMs *= 2) {
      try {
        return await finish();
      } catch (error) {
        if (giveUp.aborted || isFolderChanged(error)) throw error;
        const message = messageOf(error);
        // The engine refuses what the step asked for, such as a child whose name is too long.
        if (error instanceof Refusal)
          return finish({ result: { kind: "end", status: "failed", error: { reason: "error", message } } });
        options.log.error({ err: error, run: report.runId }, "a step's result could not be recorded");
        if (pauseMs > MAX_REPORT_PAUSE_MS)
          return finish({
            result: { kind: "lost", message: `its result could not be recorded: ${message}` },
            folders: undefined,
            holder: undefined,
          });
        await delay(pauseMs);
      }
    }
  }

  async #work(job: StepAddress): Promise<void> {
    const owner = this.#owner;
    const workerContext = owner.workerContext();
    const identity = owner.identity();
    const takenAt = performance.now();
    const isFit = (): boolean => owner.takes() !== "none" && owner.identity() === identity;
    let offer = this.#offer(identity);
    let claim = await this.#claim(
      retryOnOutage(() => workerContext.options.engine.attempts.start(job, offer.claimant), workerContext.giveUp),
    );

    while (claim) {
      const attempt = new Attempt(claim, offer.token, workerContext);
      this.attempts.add(attempt);
      this.events.emit("started", claim);
      try {
        const runner = await owner.runnerFor(claim);
        if (!isFit()) attempt.stop("interrupted", true);
        const ran = await attempt.run(runner);
        if (attempt.cache.lookup) this.events.emit("lookedUp", attempt.cache.lookup);
        const durationMs = performance.now() - attempt.claimedAt;
        const { attemptId, run, step } = claim;
        let { result } = ran;
        const report = (ending: Ending): Promise<Finished> => {
          const mayKeep = isFit() && (this.busy < this.size || performance.now() - takenAt < STREAK_MS);
          offer = this.#offer(identity);
          result = ending.result;
          const claimant = mayKeep ? offer.claimant : undefined;
          const { id: stepId, collecting } = step;
          return this.#claim(
            this.#report({ ...ending, runId: run.id, stepId, attemptId, workerId: identity.id, collecting, claimant }),
          );
        };
        const finished = await attempt.end(ran, report);
        if (finished.recorded) this.events.emit("finished", claim, result, durationMs, finished.runEnded);
        claim = finished.next;
      } finally {
        this.attempts.delete(attempt);
      }
    }
  }
}
