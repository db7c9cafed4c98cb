import { EmbeddedDatabase } from "@millrace/embedded";
import { completeMigrations, connect, migrate } from "@millrace/engine";
import { scratch, type TestScope } from "@millrace/testing/scratch";
import type { Sql } from "postgres";
import { migrations } from "../../packages/engine/src/store/migrations/list.ts";
import { ms, secondsOf, table } from "./figures.ts";

/** The first release has this many migrations. */
const RELEASED = 3;
const ACTIVE_RUNS = 100;

const id = (kind: number): string => `('0000000${kind}' || lpad(to_hex(n), 24, '0'))::uuid`;
const status = `case when n <= ${ACTIVE_RUNS} then 'running' else 'succeeded' end`;
const endedAt = `case when n > ${ACTIVE_RUNS} then now() end`;

/** Each run has one step with one attempt. Any other column that needs a value gets the plainest of its type. */
const VALUES: Record<string, Record<string, string>> = {
  runs: { id: id(1), flow_name: "'flow' || n % 100", queue: "'flow' || n % 100", status, ended_at: endedAt },
  steps: { id: id(2), run_id: id(1), status, ended_at: endedAt },
  attempts: { id: id(3), run_id: id(1), step_id: id(2), status, ended_at: endedAt },
};

const PLAIN: Record<string, string> = {
  uuid: id(1),
  text: "''",
  json: "'{}'",
  _uuid: "'{}'",
  int4: "0",
  bool: "false",
  timestamptz: "now()",
};

async function addHistory(sql: Sql, runs: number): Promise<void> {
  for (const [name, given] of Object.entries(VALUES)) {
    const required = await sql`select column_name, udt_name from information_schema.columns
      where table_schema = 'millrace' and table_name = ${name} and is_nullable = 'NO'`;
    const values = {
      ...Object.fromEntries(required.map((column) => [column.column_name, PLAIN[column.udt_name]])),
      ...given,
    };
    await sql.unsafe(`insert into millrace.${name} (${Object.keys(values)})
      select ${Object.values(values)} from generate_series(1, ${runs}) n`);
  }
  await sql`vacuum analyze`;
  await sql`checkpoint`;
}

/** Returns the seconds of the migration's transaction, and of the work that it leaves for afterwards. */
async function migrateHistory(scope: TestScope, runs: number): Promise<number[]> {
  const database = await EmbeddedDatabase.join(scratch(scope));
  scope.onTestFinished(() => database.leave());
  const db = await connect({ url: database.url, connections: 1, leaseMs: 15_000 });
  const sql = db.openPool({ max: 1 });
  scope.onTestFinished(() => Promise.all([db.close(), sql.end()]).then(() => {}));
  await migrate(db, migrations.slice(0, RELEASED));
  await addHistory(sql, runs);
  return [await secondsOf(() => migrate(db)), await secondsOf(() => completeMigrations(db))];
}

export async function measureMigration(scope: TestScope): Promise<string> {
  const rows: string[][] = [];
  for (const runs of [20_000, 1_000_000]) {
    const seconds = await migrateHistory(scope, runs);
    rows.push([runs.toLocaleString("en"), ...seconds.map((each) => ms(each, 0))]);
  }
  return table([`Runs stored, ${ACTIVE_RUNS} of them active`, "With locks", "Afterwards, blocking no writes"], rows);
}
