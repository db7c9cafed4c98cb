import type { RowChange } from "./state.ts";

export function differs<Row extends object>(before: Row, after: Row): boolean {
  for (const key in after) if (after[key] !== before[key]) return true;
  return false;
}

/**
 * One table's rows during a decision. A row is copied when it is first handed out, so it can be changed by assignment
 * while the state stays as it was loaded. Only its own fields are compared, so replace a nested value as a whole.
 */
export class Rows<Row extends { id: string }> {
  readonly removedIds = new Set<string>();
  readonly #loaded: ReadonlyMap<string, Row>;
  readonly #copies = new Map<string, Row>();
  readonly #added = new Map<string, Row>();

  constructor(loaded: ReadonlyMap<string, Row>) {
    this.#loaded = loaded;
  }

  get size(): number {
    return this.#loaded.size + this.#added.size - this.removedIds.size;
  }

  #copy(row: Row): Row {
    const copy = this.#copies.get(row.id) ?? { ...row };
    this.#copies.set(row.id, copy);
    return copy;
  }

  get(id: string): Row | undefined {
    const row = this.#loaded.get(id);
    return row && !this.removedIds.has(id) ? this.#copy(row) : this.#added.get(id);
  }

  filter(test: (row: Row) => boolean): Row[] {
    const found: Row[] = [];
    for (const row of this.#loaded.values()) {
      if (test(this.#copies.get(row.id) ?? row) && !this.removedIds.has(row.id)) found.push(this.#copy(row));
    }
    for (const row of this.#added.values()) if (test(row)) found.push(row);
    return found;
  }

  add<New extends Row>(row: New): New {
    this.#added.set(row.id, row);
    return row;
  }

  remove({ id }: Row): void {
    this.#copies.delete(id);
    this.removedIds.add(id);
  }

  /** The rows that were changed, and then those that were added. */
  changes(): RowChange<Row>[] {
    const changes: RowChange<Row>[] = [];
    for (const after of this.#copies.values()) {
      const before = this.#loaded.get(after.id);
      if (before && differs(before, after)) changes.push({ before, after });
    }
    for (const after of this.#added.values()) changes.push({ after });
    return changes;
  }
}
