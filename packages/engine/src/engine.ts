import { EventEmitter } from "node:events";
import { setTimeout as delay } from "node:timers/promises";
import type { Limits } from "@millrace/model";
import type { Database } from "./db/database.ts";
import { driverError, isOutage } from "./db/faults.ts";
import type { ReminderRow } from "./db/schema.ts";

export interface EngineSettings {
  heartbeatMs: number;
  leaseMs: number;
  /** A step fails with this many lost attempts. */
  lostAttempts: number;
  limits: Limits;
}

/** What this process has just committed. Other processes learn of it by NOTIFY or by polling. */
interface EngineEvents {
  ended: [runId: string];
  ticket: [dueInMs: number];
  reminder: [reminder: ReminderRow, dueInMs: number];
  /** A queue has a new run or a free place. */
  queue: [name: string];
  reclaimed: [attempts: number, workerName: string];
  /** Work in the background failed, and not because of an outage. */
  fault: [error: unknown];
}

/** How long work in the background gets to finish. On a silent connection it would take a minute. */
const CLOSE_MS = 5000;

/** What every transition and query needs. `openEngine` makes one. */
export class Engine {
  readonly db: Database;
  readonly settings: EngineSettings;
  readonly events = new EventEmitter<EngineEvents>().setMaxListeners(0);
  readonly #turns = new Map<string, Promise<unknown>>();
  readonly #background = new Set<Promise<unknown>>();
  closed = false;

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

  /** For work that only hurries what a sweep would do anyway. */
  inBackground(work: () => Promise<unknown>): void {
    if (this.closed) return;
    const done = this.apart(work())
      .catch(() => {})
      .finally(() => this.#background.delete(done));
    this.#background.add(done);
  }

  /** For one item of a sweep. Its fault is reported, and holds up no other item. Only an outage is thrown. */
  async apart(work: Promise<unknown>): Promise<void> {
    try {
      await work;
    } catch (error) {
      if (isOutage(error)) throw error;
      this.events.emit("fault", driverError(error));
    }
  }

  async #untilIdle(): Promise<void> {
    while (this.#background.size > 0) await Promise.all(this.#background);
  }

  async close(): Promise<void> {
    await Promise.race([this.#untilIdle(), delay(CLOSE_MS, undefined, { ref: false })]);
    this.closed = true;
    await this.db.close();
  }
}
