import { UserError } from "@millrace/model";
import type { Sql } from "postgres";
import { Connector } from "../connection/connector.ts";
import type { PoolOptions } from "../connection/driver.ts";
import { cannotConnect, describeDatabase } from "../connection/messages.ts";
import type { Environment } from "../connection/parameters.ts";
import { readTarget, type Target } from "../connection/target.ts";
import { Session } from "./session.ts";

export interface DatabaseOptions {
  url: string;
  /** Where the PG* variables are read that fill in the URL. The default is this process's environment. */
  variables?: Environment;
  connections: number;
  leaseMs: number;
}

/** A transaction. Its `commit` may be sent behind writes that are still under way. */
export interface Transaction {
  session: Session;
  /** Adds writes whose results nobody needs; a failure among them fails the transaction. */
  defer(writes: Promise<unknown>[]): void;
}

const QUERY_TIMEOUT_SEC = 60;

// A plan that was made while a table was tiny is kept as it grows, so a large run would scan `steps` at every step.
// The price that this puts on a scan which cannot be avoided would set off the JIT compiler.
const PLAN_SETTINGS = { enable_seqscan: "off", jit: "off" };

// A pooler may give each statement another server. It loses track of one that is sent before the last was answered.
const BEHIND_POOLER = { prepare: false, max_pipeline: 1 };

const SERVER = `select pg_backend_pid() as pid, current_setting('server_version_num')::int as version,
  current_setting('server_encoding') as encoding, current_setting('DateStyle') as date_style`;

export class Database {
  readonly url: string;
  readonly target: Target;
  readonly connector: Connector;
  pool: Sql;
  /** For statements outside a transaction. */
  session: Session;
  /** A connection of its own for heartbeats, which must never wait behind other work or hang for long. */
  readonly heartbeat: Session;
  /** Whether a pooler such as PgBouncer stands between, which rules out prepared statements. */
  pooled = false;
  /** A pooler keeps no plans, and refuses settings that it does not know. */
  #keepsPlans = false;
  readonly #heartbeatPool: Sql;
  readonly #begin: string;
  readonly #connections: number;
  readonly #idleSessions: Session[] = [];
  /** How long a statement on `heartbeat` may take. */
  readonly heartbeatTimeoutMs: number;

  constructor({ url, variables = process.env, connections, leaseMs }: DatabaseOptions) {
    this.url = url;
    this.target = readTarget(url, variables);
    this.connector = new Connector(this.target);
    this.#connections = connections;
    this.pool = this.#openMainPool();
    this.session = new Session(this.pool);
    this.heartbeatTimeoutMs = Math.max(leaseMs / 5, 500);
    const timeoutSec = this.heartbeatTimeoutMs / 1000;
    this.#heartbeatPool = this.openPool({
      max: 1,
      query_timeout: timeoutSec,
      cancel_timeout: 0.2,
      connect_timeout: timeoutSec,
    });
    this.heartbeat = new Session(this.#heartbeatPool);
    // A frozen process must not hold a run's lock for a whole lease.
    this.#begin = `begin; set local idle_in_transaction_session_timeout = ${Math.ceil(leaseMs / 2)}`;
  }

  openPool(options: PoolOptions): Sql {
    return this.connector.openPool({
      ...(this.pooled && BEHIND_POOLER),
      idle_timeout: 60,
      backoff: (tries) => Math.min(0.05 * 2 ** tries, 1),
      ...options,
    });
  }

  #openMainPool(): Sql {
    const connection = this.#keepsPlans ? PLAN_SETTINGS : {};
    return this.openPool({ max: this.#connections, query_timeout: QUERY_TIMEOUT_SEC, connection });
  }

  /** Lets go of a server that is read-only, since the address may lead to the new primary by now. */
  reconnectHeartbeat(): Promise<void> {
    return this.#heartbeatPool.close();
  }

  /**
   * Replaces the pool. Its connections may have gone silent, as after a failover, and what waits on them would wait
   * for a minute. If they are only slow, they have some time to finish.
   */
  reconnect(): Promise<void> {
    const old = this.pool;
    this.pool = this.#openMainPool();
    this.session = new Session(this.pool);
    return old.end({ timeout: (this.heartbeatTimeoutMs * 2) / 1000 });
  }

  /** Makes the first connection, and learns what is at the other end. */
  async probe(): Promise<void> {
    const rows = await this.connector
      // The pool's own time limit would not let a search get past a host that is silent.
      .route()
      .then(() => this.pool.unsafe(SERVER))
      .catch((error: unknown) => {
        throw cannotConnect(this.target, error);
      });
    const [server] = rows;
    const database = describeDatabase(this.target);
    if (server?.version < 120_000) throw new UserError(`${database} is too old; use Postgres 12 or later`);
    if (!["UTF8", "SQL_ASCII"].includes(server?.encoding))
      throw new UserError(`${database} has the encoding ${server?.encoding}; create it with UTF8`);
    if (!String(server?.date_style).startsWith("ISO")) {
      throw new UserError(
        `${database} keeps the DateStyle ${server?.date_style}, though ISO was asked for; ` +
          `run: alter role "${this.target.user}" set datestyle = iso`,
      );
    }
    // A pooler makes up the process id that it greets a client with.
    this.pooled = server?.pid !== rows.state.pid;
    if (this.pooled) for (const { options } of [this.pool, this.#heartbeatPool]) Object.assign(options, BEHIND_POOLER);
    this.#keepsPlans = !this.pooled;
    if (!this.#keepsPlans) return;
    Object.assign(this.pool.options.connection, PLAN_SETTINGS);
    await this.pool.unsafe(
      Object.entries(PLAN_SETTINGS).reduce((all, [name, value]) => `${all}set ${name} = ${value};`, ""),
    );
  }

  /** `begin` travels with the first statements of `work`, and `commit` with its last. */
  async transaction<T>(work: (tx: Transaction) => Promise<T>): Promise<T> {
    const connection = await this.pool.reserve();
    const session = this.#idleSessions.pop() ?? new Session(this.pool);
    session.connection = connection;
    const sent: Promise<unknown>[] = [];
    const defer = (writes: Promise<unknown>[]): void => {
      const all = Promise.all(writes);
      all.catch(() => {});
      sent.push(all);
    };
    try {
      defer([connection.unsafe(this.#begin).execute()]);
      const result = await work({ session, defer });
      defer([connection.unsafe("commit").execute()]);
      await Promise.all(sent);
      return result;
    } catch (error) {
      await connection.unsafe("rollback").catch(() => {});
      // A deferred write that failed is the cause of whatever failed after it.
      for (const writes of sent) await writes;
      throw error;
    } finally {
      connection.release();
      this.#idleSessions.push(session);
    }
  }

  async close(): Promise<void> {
    await Promise.all([this.pool.end({ timeout: 2 }), this.#heartbeatPool.end({ timeout: 0 })]);
  }
}

export async function connect(options: DatabaseOptions): Promise<Database> {
  const db = new Database(options);
  try {
    await db.probe();
    return db;
  } catch (error) {
    await db.close();
    throw error instanceof UserError ? error : cannotConnect(db.target, error);
  }
}
