import type { Engine, Orders } from "@millrace/engine";
import type { Slots } from "./slots.ts";

/**
 * Gives back attempts that the database assigns to this worker but no slot holds. That happens when the answer to a
 * claim is lost or a result cannot be recorded. The worker is alive, so the reaper would never reclaim them.
 */
export class AttemptReconciler {
  readonly #engine: Engine;
  readonly #slots: Slots;
  /**
   * These attempts were in no slot at the last heartbeat. One is overdue once all claims of that time have been
   * answered.
   */
  #unheld = new Map<string, { isOverdue: boolean }>();

  constructor(engine: Engine, slots: Slots) {
    this.#engine = engine;
    this.#slots = slots;
  }

  reconcile(workerId: string, attempts: Orders["attempts"]): void {
    const earlier = this.#unheld;
    const held = new Set(Array.from(this.#slots.attempts, ({ claim }) => claim.attemptId));
    this.#unheld = new Map();
    for (const { id, runId } of attempts.filter(({ id }) => !held.has(id))) {
      const entry = earlier.get(id) ?? this.#track();
      if (entry.isOverdue) this.#engine.inBackground(() => this.#engine.attempts.disown(runId, workerId, id));
      else this.#unheld.set(id, entry);
    }
  }

  #track(): { isOverdue: boolean } {
    const entry = { isOverdue: false };
    void this.#slots.claimsAnswered().then(() => Object.assign(entry, { isOverdue: true }));
    return entry;
  }
}
