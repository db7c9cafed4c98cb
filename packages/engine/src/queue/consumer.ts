import { EventEmitter, once } from "node:events";
import { setTimeout as delay } from "node:timers/promises";
import { runTaskList, type WorkerPool } from "graphile-worker";
import type { StepAddress } from "../attempts.ts";
import type { Context } from "../context.ts";
import { isId } from "../ids.ts";
import { ConsumerPool, silentLogger } from "./pool.ts";

export interface ConsumerOptions {
  /** Resolves when a job can be used, or when `retired` fires. No job is fetched before. */
  untilFree(retired: AbortSignal): Promise<void>;
  /** It must take the slot before it returns. */
  onJob(step: StepAddress): void;
}

const POLL_MS = 500;
/** How long a pool gets to shut down in good order. On a silent connection it never would. */
const SHUTDOWN_MS = 1000;
/** How far ahead this process's own delayed jobs get a timer, to be on time to the millisecond. */
const HORIZON_MS = 60_000;

function addressOf(payload: unknown): StepAddress | undefined {
  if (typeof payload !== "object" || payload === null || !("runId" in payload && "stepId" in payload)) return undefined;
  const [runId, stepId] = [String(payload.runId), String(payload.stepId)];
  return isId(runId) && isId(stepId) ? { runId, stepId } : undefined;
}

/**
 * Fetches jobs through graphile-worker, one at a time and only for a free slot. A job is done once it has been
 * handed over, so graphile's four-hour lock never matters, and its pool can be replaced while steps run.
 */
export class Consumer {
  readonly #context: Context;
  readonly #options: ConsumerOptions;
  readonly #running = new Set<Promise<void>>();
  #tasks: string[] = [];
  #current?: { pool: WorkerPool; retire: AbortController };
  #stopped = false;

  constructor(context: Context, options: ConsumerOptions) {
    this.#context = context;
    this.#options = options;
    context.emitter.on("job", this.#expect);
  }

  /** Call it at every heartbeat. After a database error a pool may never fetch again, so this makes a new one. */
  serve(tasks: string[]): void {
    if (this.#stopped || (this.#current && tasks.join() === this.#tasks.join())) return;
    this.#tasks = tasks;
    this.#current?.retire.abort();
    const running = this.#runPool().finally(() => this.#running.delete(running));
    this.#running.add(running);
  }

  readonly #expect = (dueInMs: number): void => {
    const nudge = (): void => this.#current?.pool.nudge(1);
    if (dueInMs === 0) nudge();
    else if (dueInMs <= HORIZON_MS) setTimeout(nudge, dueInMs + 5).unref();
  };

  async #runPool(): Promise<void> {
    const [retire, cut] = [new AbortController(), new AbortController()];
    const fail = (): void => retire.abort();
    const pgPool = new ConsumerPool(this.#context.db, cut.signal, fail);
    const events = new EventEmitter().on("pool:listen:error", fail);
    const task = (payload: unknown): void => {
      const step = addressOf(payload);
      if (step) this.#options.onJob(step);
    };
    const forbiddenFlags = async (): Promise<null> => {
      await this.#options.untilFree(retire.signal);
      return null;
    };
    const pool = runTaskList(
      {
        events,
        forbiddenFlags,
        logger: silentLogger,
        concurrency: 1,
        pollInterval: POLL_MS,
        noHandleSignals: true,
        noPreparedStatements: this.#context.db.pooled,
        // Unbatched, a completion that fails is an unhandled rejection, which ends the process.
        preset: { worker: { completeJobBatchDelay: 10, failJobBatchDelay: 10 } },
      },
      Object.fromEntries(this.#tasks.map((name) => [name, task])),
      pgPool,
    );
    this.#current = { pool, retire };
    pool.promise.then(fail, fail);
    let shutdown: Promise<unknown> | undefined;
    // Graphile must hear of the shutdown before the gate opens, or it would fetch one more job.
    retire.signal.addEventListener("abort", () => {
      this.#current = undefined;
      shutdown = Promise.allSettled([pool.gracefulShutdown()]).then(() => pgPool.end());
    });
    await once(retire.signal, "abort");
    await Promise.race([shutdown, delay(SHUTDOWN_MS, undefined, { ref: false })]);
    cut.abort();
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    this.#context.emitter.off("job", this.#expect);
    this.#current?.retire.abort();
    await Promise.all(this.#running);
  }
}
