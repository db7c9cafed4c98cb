import type { Orders } from "@millrace/engine/cluster/membership";
import type { Engine } from "@millrace/engine/engine";
import { disown } from "@millrace/engine/transitions/reclaim";
import type { Slots } from "./slots.ts";

/**
 * Finds the attempts that the database gives this worker and no slot has: the answer to a claim was lost, or a result
 * could not be recorded. The worker lives, so no reaper would ever take them back.
 */
export class Strays {
  readonly #engine: Engine;
  readonly #slots: Slots;
  /** For each attempt that the last heartbeat found in no slot: whether every claim of that time has since been answered. */
  #suspects = new Map<string, { isOverdue: boolean }>();

  constructor(engine: Engine, slots: Slots) {
    this.#engine = engine;
    this.#slots = slots;
  }

  review(workerId: string, attempts: Orders["attempts"]): void {
    const earlier = this.#suspects;
    const held = new Set(Array.from(this.#slots.attempts, ({ claim }) => claim.attemptId));
    this.#suspects = new Map();
    for (const { id, runId } of attempts.filter(({ id }) => !held.has(id))) {
      const suspect = earlier.get(id) ?? this.#suspect();
      if (suspect.isOverdue) this.#engine.inBackground(() => disown(this.#engine, runId, workerId, id));
      else this.#suspects.set(id, suspect);
    }
  }

  #suspect(): { isOverdue: boolean } {
    const suspect = { isOverdue: false };
    void this.#slots.claimsSettled().then(() => Object.assign(suspect, { isOverdue: true }));
    return suspect;
  }
}
