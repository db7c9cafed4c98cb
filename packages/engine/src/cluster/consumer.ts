import { EventEmitter } from "node:events";
import { setTimeout as delay } from "node:timers/promises";
import { runTaskList, type WorkerPool } from "graphile-worker";
import type { Pool } from "pg";
import { openQueuePool, silentLogger } from "../db/queue-pool.ts";
import type { Engine } from "../engine.ts";
import { isId } from "../ids.ts";
import type { StepAddress } from "../transitions/start-attempt.ts";

export interface ConsumerOptions {
  /** Resolves when a ticket can be used, or when `retired` fires. No ticket is fetched before. */
  untilFree(retired: AbortSignal): Promise<void>;
  /** Must take the slot before it returns. */
  onTicket(ticket: StepAddress): void;
}

const POLL_MS = 500;
/** How far ahead this process's own delayed tickets get a timer, to be on time to the millisecond. */
const HORIZON_MS = 60_000;

function ticketOf(payload: unknown): StepAddress | undefined {
  if (typeof payload !== "object" || payload === null || !("runId" in payload && "stepId" in payload)) return undefined;
  const [runId, stepId] = [String(payload.runId), String(payload.stepId)];
  return isId(runId) && isId(stepId) ? { runId, stepId } : undefined;
}

/**
 * Fetches tickets through graphile-worker, one at a time and only for a free slot. A job is done once it has been
 * handed over, so graphile's four-hour lock never matters, and its pool can be replaced while steps run.
 */
export class Consumer {
  readonly #engine: Engine;
  readonly #options: ConsumerOptions;
  readonly #pgPool: Pool;
  #routes: string[] = [];
  #pool?: WorkerPool;
  #retire = new AbortController();
  #running?: Promise<void>;
  #stopped = false;

  constructor(engine: Engine, options: ConsumerOptions) {
    this.#engine = engine;
    this.#options = options;
    this.#pgPool = openQueuePool(engine.db);
    engine.events.on("ticket", this.#expect);
  }

  serve(routes: string[]): void {
    if (this.#stopped || routes.join() === this.#routes.join()) return;
    this.#routes = routes;
    this.#retire.abort();
    this.#running ??= this.#supervise();
  }

  readonly #expect = (dueInMs: number): void => {
    const nudge = (): void => void (this.#retire.signal.aborted || this.#pool?.nudge(1));
    if (dueInMs === 0) nudge();
    else if (dueInMs <= HORIZON_MS) setTimeout(nudge, dueInMs + 5).unref();
  };

  /** After any database error a pool may be shut down, or never fetch again, so each error gets a new one. */
  async #supervise(): Promise<void> {
    while (!this.#stopped) {
      this.#retire = new AbortController();
      if (await this.#runPool(this.#retire)) await delay(POLL_MS);
    }
  }

  /** Returns whether it ended by an error. */
  async #runPool(retire: AbortController): Promise<boolean> {
    let failed = false;
    const fail = (): void => {
      failed ||= !retire.signal.aborted;
      retire.abort();
    };
    const events = new EventEmitter();
    events.on("worker:getJob:error", fail).on("pool:fatalError", fail).on("pool:listen:error", fail);
    const task = (payload: unknown): void => {
      const ticket = ticketOf(payload);
      if (ticket) this.#options.onTicket(ticket);
    };
    const forbiddenFlags = async (): Promise<null> => {
      await this.#options.untilFree(retire.signal);
      return null;
    };
    const pool = runTaskList(
      {
        ...{
          events,
          forbiddenFlags,
          logger: silentLogger,
          concurrency: 1,
          pollInterval: POLL_MS,
          noHandleSignals: true,
        },
        noPreparedStatements: this.#engine.db.pooled,
        // Unbatched, a completion that fails is an unhandled rejection, which ends the process.
        preset: { worker: { completeJobBatchDelay: 10, failJobBatchDelay: 10 } },
      },
      Object.fromEntries(this.#routes.map((route) => [route, task])),
      this.#pgPool,
    );
    this.#pool = pool;
    pool.promise.then(fail, fail);
    // Graphile must hear of the shutdown before the gate opens, or it would fetch one more ticket.
    await new Promise<void>((resolve) => {
      retire.signal.addEventListener("abort", () =>
        Promise.resolve(pool.gracefulShutdown()).then(
          () => resolve(),
          () => resolve(),
        ),
      );
    });
    return failed;
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    this.#engine.events.off("ticket", this.#expect);
    this.#retire.abort();
    await this.#running;
    await this.#pgPool.end();
  }
}
