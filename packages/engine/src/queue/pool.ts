import { Logger } from "graphile-worker";
import pg from "pg";
import type { Database } from "../store/database.ts";
import { clientClass } from "./client.ts";

/** What goes wrong in graphile-worker reaches us as events. */
export const silentLogger: Logger = new Logger(() => () => {});

type Lend = (error: Error | undefined, client: pg.PoolClient | undefined, release: (fault?: unknown) => void) => void;

/** graphile-worker needs the `pg` driver: one connection to listen, one to fetch and one to complete. */
export class QueuePool extends pg.Pool {
  /** `cut` ends its connections at once. */
  constructor(db: Database, cut?: AbortSignal) {
    super({
      Client: clientClass(db.connector, cut),
      max: 3,
      connectionTimeoutMillis: db.target.connectTimeoutSec * 1000,
    });
    // Without these, a connection that drops ends the process. The next query reports the fault.
    this.on("error", () => {});
    this.on("connect", (client) => client.on("error", () => {}));
  }
}

/**
 * The pool from which graphile-worker fetches jobs. It keeps two faults from graphile. A statement that fails is told
 * to `onFault` and gives no rows, because graphile prints a stack trace for one that fails during its shutdown.
 * And graphile releases its listening connection twice if LISTEN fails then, at which `pg` would end the process.
 */
export class ConsumerPool extends QueuePool {
  /** graphile opens no transaction here, so each statement may take any connection. */
  readonly #client: pg.PoolClient;

  constructor(db: Database, cut: AbortSignal, onFault: (error: unknown) => void) {
    super(db, cut);
    const query = (statement: pg.QueryConfig): Promise<{ rows: unknown[] }> =>
      this.query(statement).catch((error: unknown) => {
        onFault(error);
        return { rows: [] };
      });
    const Client = clientClass(db.connector);
    this.#client = Object.assign(new Client(), { query, release: () => {} });
  }

  override connect(): Promise<pg.PoolClient>;
  override connect(lend: Lend): void;
  override connect(lend?: Lend): Promise<pg.PoolClient> | undefined {
    if (!lend) return Promise.resolve(this.#client);
    let released = false;
    super.connect((error, client, release) =>
      lend(error, client, (fault) => {
        // A pool that has ended gives nothing to release.
        if (client && !released) release(fault);
        released = true;
      }),
    );
    return undefined;
  }
}
