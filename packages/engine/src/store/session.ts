import { drizzle, type PostgresJsDatabase } from "drizzle-orm/postgres-js";
import type { Row, Sql } from "postgres";

export type Orm = PostgresJsDatabase;
export type Value = string | number | boolean | null | Buffer | string[];

/**
 * Somewhere to run statements: the pool, or one transaction. Drizzle binds a prepared statement to its
 * client, and building one costs more than running it, so a session keeps its drizzle and changes connections.
 */
export class Session {
  readonly orm: Orm;
  connection: Pick<Sql, "unsafe">;

  constructor(pool: Sql) {
    this.connection = pool;
    const get = (target: Sql, key: string | symbol): unknown =>
      key === "unsafe" ? this.connection.unsafe : Reflect.get(target, key);
    this.orm = drizzle(new Proxy(pool, { get }));
  }

  /** Sends a statement at once. Statements that are sent before any is awaited share one round trip. */
  send(text: string, values: Value[] = []): Promise<Row[]> {
    return this.connection.unsafe(text, values, { prepare: true, simple: false }).execute();
  }
}

/** A prepared statement that is built once for each session. */
export function statement<Prepared>(build: (orm: Orm) => Prepared): (session: Session) => Prepared {
  const built = new WeakMap<Session, Prepared>();
  return (session) => {
    const prepared = built.get(session) ?? build(session.orm);
    built.set(session, prepared);
    return prepared;
  };
}
