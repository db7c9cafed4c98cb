import { messageOf, UserError } from "@millrace/model";
import postgres, { type Options, type Sql } from "postgres";
import { Session } from "./session.ts";

export interface DatabaseOptions {
  url: string;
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

export class Database {
  readonly url: string;
  pool: Sql;
  /** For statements outside a transaction. */
  session: Session;
  /** A connection of its own for heartbeats, which must never wait behind other work or hang for long. */
  readonly heartbeat: Session;
  /** Whether a pooler such as PgBouncer stands between, which rules out prepared statements. */
  pooled = false;
  encrypted = false;
  /** A pooler keeps no plans, and refuses settings that it does not know. */
  #keepsPlans = false;
  readonly #heartbeatPool: Sql;
  readonly #begin: string;
  readonly #connections: number;
  readonly #idleSessions: Session[] = [];
  /** How long a statement on `heartbeat` may take. */
  readonly heartbeatTimeoutMs: number;

  constructor({ url, connections, leaseMs }: DatabaseOptions) {
    this.url = url;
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

  openPool(options: Options<Record<string, never>>): Sql {
    return postgres(this.url, {
      ...(this.pooled && BEHIND_POOLER),
      connect_timeout: 5,
      idle_timeout: 60,
      keep_alive: 10,
      backoff: (tries) => Math.min(0.05 * 2 ** tries, 1),
      onnotice: () => {},
      connection: { application_name: "millrace" },
      ...options,
    });
  }

  #openMainPool(): Sql {
    const connection = { application_name: "millrace", ...(this.#keepsPlans && PLAN_SETTINGS) };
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
    const rows = await this.pool.unsafe(`select pg_backend_pid() as pid,
      current_setting('server_version_num')::int as version, current_setting('server_encoding') as encoding,
      (select ssl from pg_stat_get_activity(pg_backend_pid())) as ssl`);
    const [server] = rows;
    if (server?.version < 120_000)
      throw new UserError(`${describeDatabase(this.url)} is too old; use Postgres 12 or later`);
    if (!["UTF8", "SQL_ASCII"].includes(server?.encoding)) {
      throw new UserError(`${describeDatabase(this.url)} has the encoding ${server?.encoding}; create it with UTF8`);
    }
    // A pooler makes up the process id that it greets a client with.
    this.pooled = server?.pid !== rows.state.pid;
    if (this.pooled) for (const { options } of [this.pool, this.#heartbeatPool]) Object.assign(options, BEHIND_POOLER);
    this.encrypted = server?.ssl === true;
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

/** Names a database without its password. */
export function describeDatabase(url: string): string {
  return `the database at ${url.replace(/\/\/.*@/, "//").replace(/password=[^&]*/, "password=…")}`;
}

export function unreachable(url: string, error: unknown): UserError {
  if (error instanceof UserError) return error;
  const message = `cannot connect to ${describeDatabase(url)}: ${messageOf(error)}; check MILLRACE_DATABASE_URL`;
  return new UserError(message, { cause: error });
}

export async function connect(options: DatabaseOptions): Promise<Database> {
  let db: Database | undefined;
  try {
    db = new Database(options);
    await db.probe();
    return db;
  } catch (error) {
    await db?.close();
    throw unreachable(options.url, error);
  }
}
