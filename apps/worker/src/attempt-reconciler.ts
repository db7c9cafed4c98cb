import type { Orders } from "@millrace/engine/cluster/membership";
import type { Engine } from "@millrace/engine/engine";
import { disown } from "@millrace/engine/transitions/reclaim";
import type { Slots } from "./slots.ts";

/**
 * Finds the attempts that the database gives this worker and no slot has: the answer to a claim was lost, or a result
 * could not be recorded. The worker lives, so no reaper would ever take them back.
 */
export class AttemptReconciler {
  readonly #engine: Engine;
  readonly #slots: Slots;
  /** For each attempt that the last heartbeat found in no slot: whether every claim of that time has since been answered. */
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
      if (entry.isOverdue) this.#engine.inBackground(() => disown(this.#engine, runId, workerId, id));
      else this.#unheld.set(id, entry);
    }
  }

  #track(): { isOverdue: boolean } {
    const entry = { isOverdue: false };
    void this.#slots.claimsAnswered().then(() => Object.assign(entry, { isOverdue: true }));
    return entry;
  }
}
