import { type Limits, overLimit } from "@millrace/model";
import type { Report } from "./report.ts";
import type { Place } from "./tree.ts";

/** A long text counts as several values, or a few thousand copies of it would fill the memory. */
export const CHARACTERS_IN_A_NODE = 100;

/** Bounds what a file multiplies without aliases: groups that wait for groups, defaults, and calls of functions. */
export class Budget {
  readonly #limits: Limits;
  readonly #report: Report;
  #spent = 0;

  constructor(limits: Limits, report: Report) {
    this.#limits = limits;
    this.#report = report;
  }

  /** Returns false once the budget is used up, and reports that once. `what` names the values. */
  spend(nodes: number, what: string, place: Place): boolean {
    if (this.#spent > this.#limits.yamlNodes) return false;
    this.#spent += nodes;
    if (this.#spent <= this.#limits.yamlNodes) return true;
    this.#report.error(
      place,
      `the file gives too many values, counting ${what}: ${overLimit(this.#limits, "yamlNodes")}`,
    );
    return false;
  }
}
