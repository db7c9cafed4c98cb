import type { Context } from "../context.ts";
import { sweepExternalStore, sweepFiles } from "../files/collect.ts";
import { forgetUnusedTasks, placeSteps, promoteOverdueJobs, rewindTaskIds, sweepJobs } from "../queue/jobs.ts";
import { pruneFirings } from "../schedules/state.ts";
import { sqlState } from "../store/errors.ts";
import { completeMigrations } from "../store/migrations/migrate.ts";
import { sweepPermits } from "./admission.ts";
import { foldTallies, forgetExpiredAccess, forgetWorkers } from "./cleanup.ts";
import { sweepMessages } from "./outbox.ts";
import { outageMs, reapWorkers, reportContact } from "./reaper.ts";
import { RETENTION, sweepHistory } from "./retention.ts";

/** Background work that any process may do and none has to lead. Each is safe to do twice at once. */
interface Sweep {
  name: string;
  everyMs: number;
  work: ((context: Context) => Promise<void>)[];
}

const cleanup: Sweep = {
  name: "cleanup",
  everyMs: 60_000,
  work: [foldTallies, forgetWorkers, forgetExpiredAccess, forgetUnusedTasks, rewindTaskIds, pruneFirings],
};

function sweepsOf({ settings: { heartbeatMs, leaseMs, files } }: Context, stopped: AbortSignal): Sweep[] {
  const finishUpgrade = ({ db }: Context): Promise<void> => completeMigrations(db, stopped);
  return [
    { name: "runs", everyMs: heartbeatMs / 2, work: [reapWorkers, sweepMessages, sweepPermits, placeSteps] },
    { name: "priorities", everyMs: heartbeatMs / 2, work: [promoteOverdueJobs] },
    { name: "jobs", everyMs: leaseMs / 2, work: [sweepJobs] },
    cleanup,
    { name: RETENTION, everyMs: 60_000, work: [sweepHistory] },
    { name: "files", everyMs: leaseMs * 4, work: [sweepFiles] },
    // Only a process that knows the external store may take this one.
    ...(files.storageUrl ? [{ name: "external store", everyMs: leaseMs * 4, work: [sweepExternalStore] }] : []),
    { name: "migrations", everyMs: 600_000, work: [finishUpgrade] },
  ];
}

const TAKE_DUE = `insert into millrace.chores
  select name, now() + "everyMs" * interval '1 ms' from json_to_recordset($1::json) as sweep(name text, "everyMs" float)
  on conflict (name) do update set due_at = excluded.due_at where chores.due_at <= now() returning name`;

const RECONNECT_MS = 200;

/** Does the sweeps that fall due, and so keeps track of whether the database answers. */
export class Maintenance {
  readonly #context: Context;
  readonly #idle: Set<Sweep>;
  readonly #stopping = new AbortController();
  #timer?: NodeJS.Timeout;
  /** Since when every try has failed. */
  #silentSince?: number;

  constructor(context: Context) {
    this.#context = context;
    this.#idle = new Set(sweepsOf(context, this.#stopping.signal));
    this.#plan();
  }

  /** Whether the database answered its last try. */
  get inContact(): boolean {
    return this.#silentSince === undefined;
  }

  /** Whether the database has been away for so long that the reaper will wait. It takes no notice of a shorter silence. */
  get seesOutage(): boolean {
    return this.#silentSince !== undefined && performance.now() - this.#silentSince > outageMs(this.#context.settings);
  }

  get #isStopped(): boolean {
    return this.#stopping.signal.aborted;
  }

  #note(silentSince: number | undefined): void {
    if (silentSince !== this.#silentSince && !this.#isStopped)
      this.#context.inBackground(() => this.#context.db.reconnect());
    this.#silentSince = silentSince;
  }

  #plan(): void {
    if (this.#isStopped) return;
    const waitMs = this.inContact ? this.#context.settings.heartbeatMs : RECONNECT_MS;
    this.#timer = setTimeout(() => this.#context.inBackground(() => this.#tick().finally(() => this.#plan())), waitMs);
  }

  async #tick(): Promise<void> {
    const context = this.#context;
    const { db } = context;
    const idle = [...this.#idle];
    const askedAt = performance.now();
    try {
      const [, due] = await Promise.all([reportContact(context), db.heartbeat.send(TAKE_DUE, [JSON.stringify(idle)])]);
      this.#note(undefined);
      for (const sweep of idle) {
        if (due.some(({ name }) => name === sweep.name)) context.inBackground(() => this.#perform(sweep));
      }
    } catch (error) {
      // If the try took longer than it may, this process was frozen, which says nothing about the database.
      this.#note(this.#silentSince ?? Math.max(askedAt, performance.now() - db.heartbeatTimeoutMs));
      if (sqlState(error) === "25006") context.inBackground(() => db.reconnectHeartbeat());
      throw error;
    }
  }

  async #perform(sweep: Sweep): Promise<void> {
    this.#idle.delete(sweep);
    try {
      for (const work of sweep.work) if (!this.#isStopped) await this.#context.reportingFaults(work(this.#context));
    } finally {
      this.#idle.add(sweep);
    }
  }

  stop(): void {
    this.#stopping.abort();
    clearTimeout(this.#timer);
  }
}

/** A short command does this in passing, since there may be no server to do it. Returns false if it was not due. */
export async function cleanUpIfDue(context: Context): Promise<boolean> {
  const [due] = await context.db.session.send(TAKE_DUE, [JSON.stringify([cleanup])]);
  if (!due) return false;
  await reportContact(context);
  for (const work of [reapWorkers, ...cleanup.work, sweepHistory, sweepFiles, sweepExternalStore]) await work(context);
  return true;
}
