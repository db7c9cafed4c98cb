import { UserError } from "@millrace/model";
import { runMigrations } from "graphile-worker";
import type { Sql, TransactionSql } from "postgres";
import type { Database } from "../db/database.ts";
import { openQueuePool, silentLogger } from "../db/queue-pool.ts";
import { type Migration, migrations } from "./list.ts";

export interface SchemaStatus {
  applied: number;
  known: number;
  pending: string[];
}

async function appliedVersion(sql: Pick<Sql, "unsafe">): Promise<number> {
  const [table] = await sql.unsafe("select to_regclass('millrace.migrations') as name");
  if (!table?.name) return 0;
  const [row] = await sql.unsafe("select coalesce(max(version), 0) as version from millrace.migrations");
  return Number(row?.version);
}

function refuseNewer(applied: number, known: number): void {
  if (applied <= known) return;
  throw new UserError(
    `the database has schema version ${applied}, which is newer than this Millrace knows (${known}); upgrade Millrace`,
  );
}

export async function schemaStatus(db: Database, list: Migration[] = migrations): Promise<SchemaStatus> {
  const applied = await appliedVersion(db.pool);
  refuseNewer(applied, list.length);
  return { applied, known: list.length, pending: list.slice(applied).map(({ name }) => name) };
}

async function migrateQueue(db: Database): Promise<void> {
  const pgPool = openQueuePool(db);
  try {
    await runMigrations({ pgPool, logger: silentLogger, noPreparedStatements: true });
  } finally {
    await pgPool.end();
  }
}

/** Applies what is pending, in the caller's transaction. */
export async function applyMigrations(db: Database, sql: TransactionSql, list: Migration[]): Promise<string[]> {
  await sql.unsafe("select pg_advisory_xact_lock(hashtext('millrace.migrations'))");
  await sql.unsafe(`create schema if not exists millrace;
        create table if not exists millrace.migrations (
          version integer primary key, name text not null, applied_at timestamptz not null default now())`);
  const applied = await appliedVersion(sql);
  refuseNewer(applied, list.length);
  const pending = list.slice(applied);
  // The queue's schema goes first and under our lock, so that our version vouches for both.
  if (pending.length > 0) await migrateQueue(db);
  for (const [index, { name, sql: statements }] of pending.entries()) {
    await sql.unsafe(statements);
    await sql`insert into millrace.migrations (version, name) values (${applied + index + 1}, ${name})`;
  }
  return pending.map(({ name }) => name);
}

/** Brings the schema up to date, and returns the names of the migrations that this call applied. */
export async function migrate(db: Database, list: Migration[] = migrations): Promise<string[]> {
  if ((await schemaStatus(db, list)).pending.length === 0) return [];

  // A pool without the usual time limit on queries, since another process may hold the lock for long.
  const pool = db.openPool({ max: 1 });
  try {
    return await pool.begin((sql) => applyMigrations(db, sql, list));
  } finally {
    await pool.end();
  }
}
