import type { AuditRecord } from "../access/audit.ts";
import type { Changes } from "../core/state.ts";
import type { AttemptChunk } from "./logs.ts";

/** Every part of a transition's statement depends on this, and so writes nothing if the guard does not hold. */
export const GUARDED = "exists (select from guard)";

/** What is written with the changes, but is no concern of the state machine. */
export interface Extras {
  /** The last of an attempt's logs commits with its result. */
  chunks?: AttemptChunk[];
  audit?: AuditRecord;
}

/** Writes one kind of row. */
export interface Part {
  rows(changes: Changes[], extras: Extras): unknown[];
  /** `parameter` stands for the rows as JSON. A `select` must have one column, and is run once for each of its rows. */
  sql(parameter: string): string;
}
