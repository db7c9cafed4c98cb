import { hostname } from "node:os";
import { setTimeout as delay } from "node:timers/promises";
import { driverError, newId, type Orders, outageMs, retryOnOutage } from "@millrace/engine";
import { messageOf } from "@millrace/model";
import type { WorkerOptions } from "./worker.ts";

export interface Identity {
  id: string;
  name: string;
  number: number;
  installationId: string;
  hashKey: string;
}

export interface LeaseHolder {
  /** Where it keeps runs' files. */
  files: { disk: string; runRoots: string[] };
  status(): { draining: boolean; fault: string | null };
  /** `askedAt` is when the heartbeat was sent, on the clock of `performance.now()`. */
  onOrders(orders: Orders, askedAt: number): void;
  /** Every step must end now. */
  onLost(): void;
}

async function join(
  { engine, settings, slots, solo }: WorkerOptions,
  { files }: LeaseHolder,
  giveUp: AbortSignal,
): Promise<Identity> {
  const { labels, name: host } = settings.worker;
  const worker = {
    id: newId(),
    name: `${host}:${process.pid}`,
    host: hostname(),
    pid: process.pid,
    labels,
    slots,
    solo,
    givenName: host,
    ...files,
  };
  return { id: worker.id, name: worker.name, ...(await retryOnOutage(() => engine.workers.enrol(worker), giveUp)) };
}

/** A worker's right to run steps. It is renewed by heartbeats, and always runs out here before it does in the database. */
export class Lease {
  identity: Identity = { id: "", name: "", number: 0, installationId: "", hashKey: "" };
  /** Whether the last heartbeat was answered. */
  inContact = true;
  readonly #options: WorkerOptions;
  readonly #holder: LeaseHolder;
  readonly #ending = new AbortController();
  #renewedAt = 0;
  #deadline = 0;
  #isOnlyWorker = false;
  #expiry?: NodeJS.Timeout;
  #tickers: NodeJS.Timeout[] = [];
  #beating?: Promise<void>;
  #beatAgain = false;

  constructor(options: WorkerOptions, holder: LeaseHolder) {
    this.#options = options;
    this.#holder = holder;
  }

  get isValid(): boolean {
    return this.#options.solo || performance.now() < this.#deadline;
  }

  async start(): Promise<void> {
    const { heartbeatMs, leaseMs } = this.#options.settings;
    const giveUp = AbortSignal.timeout(leaseMs);
    this.identity = await join(this.#options, this.#holder, giveUp);
    await retryOnOutage(() => this.#renew(), giveUp);
    // An outage is confirmed late in the lease, so there must be time to ask again if one API does not answer.
    this.#tickers = [
      setInterval(this.beat, heartbeatMs),
      setInterval(() => void this.#extendDuringOutage(), heartbeatMs / 4),
    ];
  }

  /** Sends a heartbeat now, or right after the one that is under way. */
  readonly beat = (): void => {
    if (this.#ending.signal.aborted) return;
    this.#beatAgain = this.#beating !== undefined;
    this.#beating ??= this.#renew()
      .catch((error: unknown) => {
        if (this.inContact)
          this.#options.log.warn({ cause: messageOf(driverError(error)) }, "the database does not answer");
        this.inContact = false;
      })
      .finally(() => {
        this.#beating = undefined;
        if (this.#beatAgain) this.beat();
      });
  };

  async #renew(): Promise<void> {
    const { engine, settings, log } = this.#options;
    const askedAt = performance.now();
    const orders = await engine.workers.heartbeat({
      id: this.identity.id,
      number: this.identity.number,
      labels: settings.worker.labels,
      ...this.#holder.status(),
    });
    if (!this.inContact) log.info({}, "the database answers again");
    this.inContact = true;
    if (!orders.live) {
      log.warn({}, "this worker was given up; it ends its steps and joins again");
      this.#extendTo(0);
      this.#holder.onLost();
      this.identity = await join(this.#options, this.#holder, this.#ending.signal);
      return this.#renew();
    }
    this.#renewedAt = askedAt;
    this.#isOnlyWorker = orders.isOnlyWorker;
    // The deadline counts from before the database saw the heartbeat, and leaves the supervisor time to kill the steps.
    this.#extendTo(askedAt + settings.leaseMs - settings.heartbeatMs);
    this.#holder.onOrders(orders, askedAt);
  }

  /**
   * Extends the lease during a confirmed outage. That is safe: nobody can reclaim a step then, and afterwards the
   * reaper waits a whole lease.
   */
  async #extendDuringOutage(): Promise<void> {
    const { settings, confirmOutage, solo } = this.#options;
    const askedAt = performance.now();
    if (solo || !this.isValid || askedAt - this.#renewedAt < outageMs(settings)) return;
    // The extension is only half a lease, since the API's answer may be some seconds old.
    const until = askedAt + settings.leaseMs / 2;
    const confirmed = await confirmOutage(this.identity.installationId, this.#isOnlyWorker);
    if (confirmed && this.isValid && until > this.#deadline) this.#extendTo(until);
  }

  #extendTo(deadline: number): void {
    if (this.#options.solo || this.#ending.signal.aborted) return;
    this.#deadline = deadline;
    this.#options.launcher.supervisor.renew(deadline);
    clearTimeout(this.#expiry);
    if (deadline === 0) return;
    this.#expiry = setTimeout(() => {
      const hint = "steps outlast an outage of the database only if the API at MILLRACE_URL confirms it";
      this.#options.log.warn({ hint }, "the lease has run out, so every step is ended");
      this.#holder.onLost();
    }, deadline - performance.now());
  }

  async end(): Promise<void> {
    this.#ending.abort();
    for (const ticker of this.#tickers) clearInterval(ticker);
    clearTimeout(this.#expiry);
    const { engine, settings } = this.#options;
    const leaving = Promise.resolve(this.#beating).then(() => engine.workers.leave(this.identity.id));
    // If this fails or hangs, the lease runs out by itself.
    await Promise.race([leaving.catch(() => {}), delay(settings.leaseMs / 2, undefined, { ref: false })]);
  }
}
