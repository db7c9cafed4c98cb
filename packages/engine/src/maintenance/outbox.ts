import { unlessRunIsGone } from "../attempts.ts";
import type { Context } from "../context.ts";
import { execute } from "../store/execute.ts";
import { NOW_MS } from "../store/load.ts";

/** Messages that are due within this time get a timer. Later ones are left to a later sweep. */
const HORIZON_MS = 5000;
/** Stopping a thousand children must leave most connections to requests and results. */
const DELIVERIES_AT_ONCE = 2;
/** A delivery that has handled this many may have left others behind. */
const MANY_MESSAGES = 100;

const DUE = `select run_id, extract(epoch from due_at)::float8 * 1000 - ${NOW_MS} as in_ms from millrace.messages
  where due_at < now() + $1 * interval '1 ms' order by due_at limit 2000`;

/** Delivers the messages that this process has sent, and those that a sweep finds. */
export class Outbox {
  readonly #context: Context;
  readonly #waitingRunIds = new Set<string>();
  #deliveries = 0;

  constructor(context: Context) {
    this.#context = context;
  }

  expect(runId: string, dueInMs: number): void {
    if (dueInMs <= 0) this.#add(runId);
    else if (dueInMs <= HORIZON_MS) setTimeout(() => this.#add(runId), dueInMs + 5).unref();
  }

  #add(runId: string): void {
    this.#waitingRunIds.add(runId);
    if (this.#deliveries === DELIVERIES_AT_ONCE) return;
    this.#deliveries += 1;
    this.#context.inBackground(() => this.#deliverAll());
  }

  async #deliverAll(): Promise<void> {
    try {
      for (const runId of this.#waitingRunIds) {
        this.#waitingRunIds.delete(runId);
        await this.#context.reportingFaults(this.#deliver(runId));
      }
    } finally {
      this.#deliveries -= 1;
    }
  }

  /** A message is deleted by the transition that acts on it, so it acts once however many processes try. */
  async #deliver(runId: string): Promise<void> {
    const handled = await execute(this.#context, runId, { kind: "deliver", request: {} }).catch(unlessRunIsGone);
    if (handled === undefined)
      await this.#context.db.session.send("delete from millrace.messages where run_id = $1", [runId]);
    else if (handled >= MANY_MESSAGES) this.#waitingRunIds.add(runId);
  }
}

/** Takes on the messages whose senders did not deliver them, and those that fall due before the next sweep. */
export async function sweepMessages({ db, emitter, settings }: Context): Promise<void> {
  const due = await db.session.send(DUE, [Math.min(settings.heartbeatMs * 2, HORIZON_MS)]);
  for (const { run_id: runId, in_ms: inMs } of due) emitter.emit("message", runId, inMs);
}
