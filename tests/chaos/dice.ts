import { createHash } from "node:crypto";

/** Random choices that a seed repeats. Each subject has dice of its own, so that timing in one does not shift another. */
export class Dice {
  readonly #name: string;
  #throws = 0;

  constructor(seed: number, subject: string) {
    this.#name = `${seed} ${subject}`;
  }

  between(least: number, most: number): number {
    this.#throws += 1;
    const bits = createHash("sha256").update(`${this.#name} ${this.#throws}`).digest().readUInt32BE();
    return least + (bits % (most - least + 1));
  }

  oneIn(count: number): boolean {
    return this.between(1, count) === 1;
  }

  pick<T>(choices: readonly T[]): T {
    const choice = choices[this.between(0, choices.length - 1)];
    if (choice === undefined) throw new Error("there is nothing to pick from");
    return choice;
  }
}
