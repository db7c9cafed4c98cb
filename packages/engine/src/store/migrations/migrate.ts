import { setTimeout as delay } from "node:timers/promises";
import { UserError } from "@millrace/model";
import { runMigrations } from "graphile-worker";
import type { Sql, TransactionSql } from "postgres";
import { describeDatabase } from "../../connection/messages.ts";
import { QueuePool, silentLogger } from "../../queue/pool.ts";
import type { Database } from "../database.ts";
import { sqlState } from "../errors.ts";
import { explainingDenial, otherOwners, requireAccess } from "../privileges.ts";
import { type Migration, migrations } from "./list.ts";

export interface SchemaStatus {
  applied: number;
  known: number;
  pending: string[];
}

type Connection = Pick<Sql, "unsafe">;

/** While a migration waits for a lock, everything else waits behind it. So it soon lets go, and tries again. */
const LOCK_TIMEOUT_MS = 500;
/** With fewer attempts stored than this, checking the history takes a moment, and is done with the migration. */
const SHORT_HISTORY = 10_000;

/** Refuses a schema that has changed in a way that this process cannot ignore. */
async function appliedVersion(sql: Connection, known: number): Promise<number> {
  const [table] = await sql.unsafe("select to_regclass('millrace.migrations') as name");
  if (!table?.name) return 0;
  // The first release's table has no `oldest_reader`.
  const [row] = await sql.unsafe(`select coalesce(max(version), 0) as version,
    max(coalesce((to_json(migrations)->>'oldest_reader')::int, version - 1)) as oldest from millrace.migrations`);
  if (row?.oldest > known) {
    throw new UserError(
      `the database has schema version ${row?.version}, which is newer than this Millrace knows (${known}); upgrade Millrace`,
    );
  }
  return Number(row?.version);
}

export async function schemaStatus(db: Database, list: Migration[] = migrations): Promise<SchemaStatus> {
  const applied = await explainingDenial(db, "read", () => appliedVersion(db.pool, list.length));
  return { applied, known: list.length, pending: list.slice(applied).map(({ name }) => name) };
}

/** `create schema if not exists` needs the right to create one even if it exists. */
function ensureSchema(name: string): string {
  return `do $$ begin if to_regnamespace('${name}') is null then create schema ${name}; end if; end $$`;
}

// graphile-worker would make both itself, but with `create schema if not exists`. Its manual gives this table.
const QUEUE_BASE = `${ensureSchema("graphile_worker")};
  do $$ begin if to_regclass('graphile_worker.migrations') is null then create table graphile_worker.migrations (
    id int primary key, ts timestamptz default now() not null, breaking boolean not null default false); end if; end $$`;

async function migrateQueue(db: Database): Promise<void> {
  const pgPool = new QueuePool(db);
  try {
    await pgPool.query(QUEUE_BASE);
    await runMigrations({ pgPool, logger: silentLogger, noPreparedStatements: true });
  } finally {
    await pgPool.end();
  }
}

const UNCHECKED = `select format('alter table %s validate constraint %I', conrelid::regclass, conname) as statement
  from pg_constraint where connamespace = 'millrace'::regnamespace and not convalidated`;

// An index is not valid while it is being built, and stays so if its build was cut off.
const INDEX_STATE = `select indisvalid as is_valid,
    exists (select from pg_locks where relation = indrelid and mode = 'ShareUpdateExclusiveLock' and pid <> pg_backend_pid()
      and pid in (select pid from pg_stat_progress_create_index)) as is_being_built
  from pg_index where indexrelid = to_regclass($1)`;

/** Does the part of the migrations that reads the history. It can be cut off at any point, and done again. */
async function complete(sql: Connection, list: Migration[], how: "concurrently" | ""): Promise<void> {
  for (const { name, unique, on } of list.flatMap(({ indexes = [] }) => indexes)) {
    const [index] = await sql.unsafe(INDEX_STATE, [`millrace.${name}`]);
    if (index?.is_being_built) return;
    if (index?.is_valid) continue;
    if (index) await sql.unsafe(`drop index ${how} if exists millrace.${name}`);
    await sql.unsafe(`create ${unique ? "unique" : ""} index ${how} if not exists ${name} on ${on}`);
  }
  for (const { statement } of await sql.unsafe(UNCHECKED)) await sql.unsafe(statement);
}

/** Builds the indexes and checks the constraints that the migrations have left for later. It blocks no writes. */
export async function completeMigrations(db: Database, signal?: AbortSignal): Promise<void> {
  // Only their owner can, whose `millrace migrate` does.
  if ((await otherOwners(db.pool)).length > 0) return;
  // This pool has no time limit on queries.
  const pool = db.openPool({ max: 1 });
  const end = (): Promise<void> => pool.end({ timeout: 0 });
  signal?.addEventListener("abort", end);
  try {
    await complete(pool, migrations, "concurrently");
  } finally {
    signal?.removeEventListener("abort", end);
    await end();
  }
}

/** Postgres cancels an autovacuum only for one who has waited a second. Waiting for this lock holds up no reads or writes. */
async function displaceAutovacuum(sql: Connection): Promise<void> {
  const [row] = await sql.unsafe(`select string_agg(format('millrace.%I', tablename), ', ' order by tablename) as tables
    from pg_tables where schemaname = 'millrace'`);
  await sql.unsafe(`lock ${row?.tables} in share update exclusive mode`);
}

const MIGRATION_LOCK = "hashtext('millrace.migrations')";

/** Applies what is pending, in the caller's transaction. */
export async function applyMigrations(db: Database, sql: TransactionSql, list: Migration[]): Promise<string[]> {
  await sql.unsafe(`select pg_advisory_xact_lock(${MIGRATION_LOCK})`);
  await sql.unsafe(`${ensureSchema("millrace")};
    create table if not exists millrace.migrations (
      version integer primary key, name text not null, applied_at timestamptz not null default now())`);
  const applied = await appliedVersion(sql, list.length);
  const pending = list.slice(applied);
  if (pending.length === 0) return [];
  // The queue's schema goes first and under our lock, so that our version vouches for both.
  await migrateQueue(db);
  await displaceAutovacuum(sql);
  await sql.unsafe(`set local lock_timeout = ${LOCK_TIMEOUT_MS};
    alter table millrace.migrations add if not exists oldest_reader integer`);
  for (const [index, { name, sql: statements, oldestReader = null }] of pending.entries()) {
    await sql.unsafe(statements);
    await sql`insert into millrace.migrations (version, name, oldest_reader)
      values (${applied + index + 1}, ${name}, ${oldestReader})`;
  }
  const [long] = await sql.unsafe(`select from millrace.attempts offset ${SHORT_HISTORY} limit 1`);
  if (!long) await complete(sql, list, "");
  return pending.map(({ name }) => name);
}

/**
 * Returns undefined if a lock was not free. Those who waited for another's migration in a transaction would hold all
 * of a pooler's connections, and leave none for the queue's part of it.
 */
async function tryMigrations(db: Database, pool: Sql, list: Migration[]): Promise<string[] | undefined> {
  try {
    return await pool.begin(async (sql) => {
      const [lock] = await sql.unsafe(`select pg_try_advisory_xact_lock(${MIGRATION_LOCK}) as is_ours`);
      return lock?.is_ours ? applyMigrations(db, sql, list) : undefined;
    });
  } catch (error) {
    if (sqlState(error) === "55P03" || sqlState(error) === "40P01") return undefined;
    if (sqlState(error) !== "25006") throw error;
    const cure = "name the primary in MILLRACE_DATABASE_URL, or add target_session_attrs=read-write";
    throw new UserError(`${describeDatabase(db.target)} is read-only; ${cure}`, { cause: error });
  }
}

async function applyPending(db: Database, list: Migration[]): Promise<string[]> {
  await requireAccess(db, "own");
  // This pool has no time limit on queries.
  const pool = db.openPool({ max: 1 });
  try {
    for (;;) {
      const applied = await tryMigrations(db, pool, list);
      if (applied) return applied;
      await delay(LOCK_TIMEOUT_MS);
    }
  } finally {
    await pool.end();
  }
}

/** Brings the schema up to date, and checks that the role can use it. Returns the migrations that this call applied. */
export async function migrate(db: Database, list: Migration[] = migrations): Promise<string[]> {
  const version = await explainingDenial(db, "write", () => appliedVersion(db.pool, list.length));
  const applied = version < list.length ? await explainingDenial(db, "own", () => applyPending(db, list)) : [];
  await requireAccess(db, "write");
  return applied;
}
