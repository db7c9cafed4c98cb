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

/** A table's columns, and the statements that write some of them. */
class Writer {
  static readonly #all = new Map<PgTable, Writer>();
  readonly name: string;
  readonly #columns: [string, PgColumn][];
  readonly #statements = new Map<string, string>();

  private constructor(table: PgTable) {
    this.name = `millrace.${getTableName(table)}`;
    this.#columns = Object.entries(getTableColumns(table));
  }

  static of(table: PgTable): Writer {
    const writer = Writer.#all.get(table) ?? new Writer(table);
    Writer.#all.set(table, writer);
    return writer;
  }

  #statement(names: string, count: number, exists: boolean): string {
    const places = Array.from({ length: count }, (_, index) => `$${index + 1}`);
    return exists
      ? `update ${this.name} set (${names}) = row(${places}) where id = $${count + 1}`
      : `insert into ${this.name} (${names}) values (${places})`;
  }

  write(session: Session, row: Identified, stored: Identified | undefined): Promise<unknown> | undefined {
    const values: Value[] = [];
    let names = "";
    for (const [key, column] of this.#columns) {
      if (row[key] === undefined || row[key] === stored?.[key]) continue;
      names += `${names && ","}"${column.name}"`;
      values.push(driverValue(column, row[key]));
    }
    if (values.length === 0) return undefined;
    // Only an insert names the id, so the names tell the statement.
    const text = this.#statements.get(names) ?? this.#statement(names, values.length, stored !== undefined);
    this.#statements.set(names, text);
    return session.send(text, stored ? [...values, row.id] : values);
  }
}

/**
 * The rows of one table that a transition has read or made. They are changed in place, by assignment,
 * and `save` writes the difference, so that each row is written once however often it changed.
 */
export class Tracked<Row extends Identified> {
  readonly #writer: Writer;
  readonly #rows = new Map<string, { row: Row; stored?: Identified }>();
  readonly #removed = new Set<string>();

  constructor(table: PgTable) {
    this.#writer = Writer.of(table);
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
    const writer = this.#writer;
    return [
      ...Array.from(this.#removed, (id) => session.send(`delete from ${writer.name} where id = $1`, [id])),
      ...[...this.#rows.values()].flatMap(({ row, stored }) => writer.write(session, row, stored) ?? []),
    ];
  }
}
