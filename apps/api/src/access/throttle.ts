import { Refusal } from "@millrace/model";

const FAILURE_COST_MS = 500;
const FREE_FAILURES = 5;
const LONGEST_WAIT_MS = 10_000;
const MAX_ADDRESSES = 10_000;

/** Each failure puts its address in debt, which time pays off. So an address gets two guesses a second. */
export class Throttle {
  readonly #paidOffAt = new Map<string, number>();

  /**
   * Counts a try, and says how long its answer is to be held back. A right guess waits as long as a wrong one, and
   * is refused like one: otherwise a guesser would send many at once, and wait only for the quick answer.
   */
  waitMs(address: string, isRight: boolean, now: number = performance.now()): number {
    const debtMs = Math.max(0, (this.#paidOffAt.get(address) ?? now) - now);
    const waitMs = Math.max(0, debtMs - FREE_FAILURES * FAILURE_COST_MS);
    if (waitMs > LONGEST_WAIT_MS)
      throw new Refusal(429, "TOO_MANY_FAILURES", "too many wrong credentials came from this address; try again soon");
    if (isRight) return waitMs;
    this.#paidOffAt.delete(address);
    this.#paidOffAt.set(address, now + debtMs + FAILURE_COST_MS);
    const [oldest = ""] = this.#paidOffAt.keys();
    if (this.#paidOffAt.size > MAX_ADDRESSES) this.#paidOffAt.delete(oldest);
    return waitMs;
  }
}
