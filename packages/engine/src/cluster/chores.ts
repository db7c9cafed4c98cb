import { sqlState } from "../db/faults.ts";
import type { Engine } from "../engine.ts";
import { HISTORY_CHORE, sweepHistory } from "../retention/sweep.ts";
import { pruneFirings } from "../schedules/upkeep.ts";
import { sweepQueues } from "../transitions/admit.ts";
import { sweepReminders } from "../transitions/deliver.ts";
import { outageMs, reapWorkers, reportContact } from "./reaper.ts";
import { placeSteps, sweepTickets } from "./ticket-sweep.ts";
import { tidy } from "./tidy.ts";

/** Background work that any process may do and none has to lead. Each is safe to do twice at once. */
interface Chore {
  name: string;
  everyMs: number;
  work: ((engine: Engine) => Promise<void>)[];
}

function choresOf({ settings: { heartbeatMs, leaseMs } }: Engine): Chore[] {
  const remind = (engine: Engine): Promise<void> => sweepReminders(engine, heartbeatMs * 2);
  return [
    { name: "watch", everyMs: heartbeatMs / 2, work: [reapWorkers, remind, sweepQueues, placeSteps] },
    { name: "tickets", everyMs: leaseMs / 2, work: [sweepTickets] },
    { name: "tidy", everyMs: 60_000, work: [tidy, pruneFirings] },
    { name: HISTORY_CHORE, everyMs: 60_000, work: [sweepHistory] },
  ];
}

const TAKE_DUE = `insert into millrace.chores
  select name, now() + "everyMs" * interval '1 ms' from json_to_recordset($1::json) as chore(name text, "everyMs" float)
  on conflict (name) do update set due_at = excluded.due_at where chores.due_at <= now() returning name`;

const RECONNECT_MS = 200;

/** Does the chores that fall due, and so keeps track of whether the database answers. */
export class Caretaker {
  readonly #engine: Engine;
  readonly #idle: Set<Chore>;
  #timer?: NodeJS.Timeout;
  /** Since when every try has failed. */
  #silentSince?: number;
  #stopped = false;

  constructor(engine: Engine) {
    this.#engine = engine;
    this.#idle = new Set(choresOf(engine));
    this.#plan();
  }

  /** As of its last try. */
  get inContact(): boolean {
    return this.#silentSince === undefined;
  }

  /** Whether the database has been away for so long that the reaper will wait. It takes no notice of a shorter silence. */
  get seesOutage(): boolean {
    return this.#silentSince !== undefined && performance.now() - this.#silentSince > outageMs(this.#engine.settings);
  }

  #note(silentSince: number | undefined): void {
    if (silentSince !== this.#silentSince && !this.#stopped)
      this.#engine.inBackground(() => this.#engine.db.reconnect());
    this.#silentSince = silentSince;
  }

  #plan(): void {
    if (this.#stopped) return;
    const waitMs = this.inContact ? this.#engine.settings.heartbeatMs : RECONNECT_MS;
    this.#timer = setTimeout(() => this.#engine.inBackground(() => this.#tick().finally(() => this.#plan())), waitMs);
  }

  async #tick(): Promise<void> {
    const engine = this.#engine;
    const idle = [...this.#idle];
    const askedAt = performance.now();
    try {
      const [, due] = await Promise.all([
        reportContact(engine),
        engine.db.pulse.send(TAKE_DUE, [JSON.stringify(idle)]),
      ]);
      this.#note(undefined);
      for (const chore of idle)
        if (due.some(({ name }) => name === chore.name)) engine.inBackground(() => this.#perform(chore));
    } catch (error) {
      // If the try took longer than it may, this process was frozen, which says nothing about the database.
      this.#note(this.#silentSince ?? Math.max(askedAt, performance.now() - engine.db.patienceMs));
      if (sqlState(error) === "25006") engine.inBackground(() => engine.db.reconnectPulse());
      throw error;
    }
  }

  async #perform(chore: Chore): Promise<void> {
    this.#idle.delete(chore);
    try {
      for (const work of chore.work) if (!this.#stopped) await this.#engine.apart(work(this.#engine));
    } finally {
      this.#idle.add(chore);
    }
  }

  stop(): void {
    this.#stopped = true;
    clearTimeout(this.#timer);
  }
}

/** What a short command does in passing, where there may be no server to do it. False if it was not due. */
export async function tidyInPassing(engine: Engine): Promise<boolean> {
  const [due] = await engine.db.session.send(TAKE_DUE, [JSON.stringify([{ name: "tidy", everyMs: 60_000 }])]);
  if (!due) return false;
  await reportContact(engine);
  for (const work of [reapWorkers, tidy, sweepHistory]) await work(engine);
  return true;
}
