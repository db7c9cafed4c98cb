import { getTableColumns, getTableName } from "drizzle-orm";
import type { PgColumn, PgTable } from "drizzle-orm/pg-core";
import type { Session, Value } from "./session.ts";

type Identified = { id: string } & Record<string, unknown>;

function driverValue(column: PgColumn, value: unknown): Value {
  const mapped = value === null ? null : column.mapToDriverValue(value);
  if (mapped === null || typeof mapped === "string" || typeof mapped === "number") return mapped;
  if (typeof mapped === "boolean") return mapped;
  throw new TypeError(`column ${column.name} cannot hold a ${typeof mapped}`);
}

/**
 * The rows of one table that a transition has read or made. They are changed in place, by assignment,
 * and `save` writes the difference, so that each row is written once however often it changed.
 */
export class Tracked<Row extends Identified> {
  readonly #table: string;
  readonly #columns: [string, PgColumn][];
  readonly #rows = new Map<string, { row: Row; stored?: Identified }>();
  readonly #removed = new Set<string>();

  constructor(table: PgTable) {
    this.#table = `millrace.${getTableName(table)}`;
    this.#columns = Object.entries(getTableColumns(table));
  }

  get(id: string): Row | undefined {
    return this.#rows.get(id)?.row;
  }

  all(): Row[] {
    return Array.from(this.#rows.values(), ({ row }) => row);
  }

  add<New extends Row>(row: New): New {
    this.#rows.set(row.id, { row });
    return row;
  }

  /** Takes in a row that was read. If it is here already, it keeps its changes and gains the columns it lacked. */
  adopt<Read extends Row>(read: Read): Row & Read {
    const known = this.#rows.get(read.id);
    if (!known) {
      if (!this.#removed.has(read.id)) this.#rows.set(read.id, { row: read, stored: { ...read } });
      return read;
    }
    known.stored = { ...read, ...known.stored };
    return Object.assign(known.row, { ...read, ...known.row });
  }

  remove(row: Row): void {
    this.#rows.delete(row.id);
    this.#removed.add(row.id);
  }

  /** Sends the writes, without waiting for them. */
  save(session: Session): Promise<unknown>[] {
    const writes = [...this.#removed].map((id) => session.send(`delete from ${this.#table} where id = $1`, [id]));
    for (const { row, stored } of this.#rows.values()) {
      const changed = this.#columns.filter(([key]) => row[key] !== undefined && row[key] !== stored?.[key]);
      if (changed.length === 0) continue;
      const names = changed.map(([, { name }]) => `"${name}"`);
      const values = changed.map(([key, column]) => driverValue(column, row[key]));
      const places = values.map((_, index) => `$${index + 1}`);
      writes.push(
        stored
          ? session.send(`update ${this.#table} set (${names}) = row(${places}) where id = $${values.length + 1}`, [
              ...values,
              row.id,
            ])
          : session.send(`insert into ${this.#table} (${names}) values (${places})`, values),
      );
    }
    return writes;
  }
}
