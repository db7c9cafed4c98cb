import { EventEmitter } from "node:events";
import { setTimeout as delay } from "node:timers/promises";
import type { FileSettings, Limits } from "@millrace/model";
import { LRUCache } from "lru-cache";
import type { Database } from "./store/database.ts";
import { driverError, isOutage } from "./store/errors.ts";
import type { Kept } from "./store/execute.ts";

export interface EngineSettings {
  heartbeatMs: number;
  leaseMs: number;
  /** A step fails with this many lost attempts. */
  lostAttempts: number;
  limits: Limits;
  files: FileSettings;
}

/** What this process has just committed. Other processes learn of it by NOTIFY or by polling. */
export interface Announcements {
  ended: [runId: string];
  job: [dueInMs: number];
  message: [runId: string, dueInMs: number];
  /** A permit has been asked for or freed. */
  permit: [name: string];
  reclaimed: [attempts: number, workerName: string];
  /** Work in the background failed, and not because of an outage. */
  fault: [error: unknown];
}

/** How long work in the background gets to finish. On a silent connection it would take a minute. */
const CLOSE_MS = 5000;

/** What every command and query of one process shares. */
export class Context {
  readonly db: Database;
  readonly settings: EngineSettings;
  readonly emitter = new EventEmitter<Announcements>().setMaxListeners(0);
  /** The states that this process has just written, by run, so that a run's next result needs no load. */
  readonly keptStates = new LRUCache<string, Kept>({ max: 200, ttl: 1, ttlAutopurge: true });
  readonly #turns = new Map<string, Promise<unknown>>();
  readonly #background = new Set<Promise<unknown>>();
  #closed = false;

  constructor(db: Database, settings: EngineSettings) {
    this.db = db;
    this.settings = settings;
  }

  /** Work on one key waits here and not on a row lock, where it would use up the pool's connections. */
  async inTurn<T>(key: string, work: () => Promise<T>): Promise<T> {
    const turn = (this.#turns.get(key) ?? Promise.resolve()).then(work, work);
    this.#turns.set(key, turn);
    try {
      return await turn;
    } finally {
      if (this.#turns.get(key) === turn) this.#turns.delete(key);
    }
  }

  /** This is for work that only hurries what maintenance would do anyway. */
  inBackground(work: () => Promise<unknown>): void {
    if (this.#closed) return;
    const done = this.reportingFaults(work())
      .catch(() => {})
      .finally(() => this.#background.delete(done));
    this.#background.add(done);
  }

  /** Reports a fault of one item of a sweep, so that it holds up no other. Only an outage is thrown. */
  async reportingFaults(work: Promise<unknown>): Promise<void> {
    try {
      await work;
    } catch (error) {
      if (isOutage(error)) throw error;
      this.emitter.emit("fault", driverError(error));
    }
  }

  async #untilIdle(): Promise<void> {
    while (this.#background.size > 0) await Promise.all(this.#background);
  }

  async close(): Promise<void> {
    await Promise.race([this.#untilIdle(), delay(CLOSE_MS, undefined, { ref: false })]);
    this.#closed = true;
    await this.db.close();
  }
}
