import { freshDatabase } from "@millrace/testing/database";
import { getTableColumns, getTableName, isTable } from "drizzle-orm";
import { expect, test } from "vitest";
import * as accessTables from "../src/access/schema.ts";
import * as fileTables from "../src/files/schema.ts";
import * as scheduleTables from "../src/schedules/schema.ts";
import { connect } from "../src/store/database.ts";
import { migrations } from "../src/store/migrations/list.ts";
import { completeMigrations, migrate, schemaStatus } from "../src/store/migrations/migrate.ts";
import * as runTables from "../src/store/schema.ts";
import { freshEngine, options, planOf, playWorker, startRun } from "./support.ts";

test("of ten that migrate at once, one does it all", async (context) => {
  const url = await freshDatabase(context);
  const databases = await Promise.all(Array.from({ length: 10 }, () => connect({ ...options, url })));
  for (const db of databases) context.onTestFinished(() => db.close());

  const applied = await Promise.all(databases.map((db) => migrate(db)));
  expect(applied.filter((names) => names.length > 0)).toEqual([migrations.map(({ name }) => name)]);
});

test("a process can use the schema of the next release, and refuses one that says it is too old", async (context) => {
  const { db } = await freshEngine(context);
  const next = [
    ...migrations,
    { name: "next", sql: "alter table millrace.runs add later integer not null default 0" },
    { name: "next too", sql: "create table millrace.later ()", oldestReader: migrations.length },
  ];
  await migrate(db, next);
  const { engine } = await freshEngine(context, db.url);
  const { start, finish } = await playWorker(engine);
  expect(await finish(await start(await startRun(engine, planOf([{ key: "only" }])), "only"))).toMatchObject({
    runEnded: true,
  });

  await migrate(db, [...next, { name: "from the future", sql: "create table millrace.future ()" }]);
  await expect(migrate(db)).rejects.toThrow(/schema version \d+, which is newer .* upgrade Millrace/);
});

test("what reads the history is done afterwards, and again if it was cut off", async (context) => {
  const { db, send } = await freshEngine(context);
  const unfinished = () =>
    send(`select conname as name from pg_constraint where not convalidated
      union all select indexrelid::regclass::text from pg_index where not indisvalid order by 1`);
  expect(await unfinished()).toEqual([]);
  await send("update pg_index set indisvalid = false where indexrelid = 'millrace.attempts_one_running'::regclass");
  await send("alter table millrace.runs add constraint later check (depth >= 0) not valid");
  expect(await unfinished()).toHaveLength(2);
  await completeMigrations(db);
  expect(await unfinished()).toEqual([]);
  expect(await send("select from pg_indexes where indexname = 'attempts_one_running'")).toHaveLength(1);
});

const violations = [
  ["update millrace.runs set status = 'done'", "runs_status"],
  ["update millrace.runs set status = 'succeeded'", "runs_end"],
  ["update millrace.runs set open_steps = -1", "runs_counts"],
  ["update millrace.stages set ended_at = now()", "stages_end"],
  ["update millrace.steps set status = 'done'", "steps_status"],
  ["update millrace.steps set ended_at = now()", "steps_end"],
  ["update millrace.attempts set status = 'lost'", "attempts_end"],
  [
    `insert into millrace.attempts (id, run_id, step_id, number, worker_id, worker_name, status, force, due_at, started_at)
      select run_id, run_id, step_id, 2, worker_id, worker_name, status, force, due_at, started_at from millrace.attempts`,
    "attempts_one_running",
  ],
];

test("the database refuses rows that break the invariants", async (context) => {
  const { engine, send } = await freshEngine(context);
  await (await playWorker(engine)).start(await startRun(engine, planOf([{ key: "only" }])), "only");
  for (const [statement, constraint] of violations) await expect(send(statement)).rejects.toThrow(constraint);
});

test("a migration that fails leaves nothing behind", async (context) => {
  const { db } = await freshEngine(context);
  const list = [...migrations, { name: "broken", sql: "create table millrace.half (); select 1 / 0" }];
  await expect(migrate(db, list)).rejects.toThrow("division by zero");
  expect((await schemaStatus(db, list)).pending).toEqual(["broken"]);
  expect(await db.session.send("select to_regclass('millrace.half') as name")).toEqual([{ name: null }]);
});

test("the tables that queries are built from have the columns that the migrations made", async (context) => {
  const { db } = await freshEngine(context);
  const forOlderRelease = ["runs.version", "runs.unprepared"];
  const tables = [runTables, scheduleTables, accessTables, fileTables].flatMap((module) =>
    Object.values(module).filter(isTable),
  );
  expect(tables.length).toBeGreaterThan(15);
  for (const table of tables) {
    const stored = await db.session.send(
      "select column_name, is_nullable from information_schema.columns where table_schema = 'millrace' and table_name = $1",
      [getTableName(table)],
    );
    const used = stored.filter((row) => !forOlderRelease.includes(`${getTableName(table)}.${row.column_name}`));
    expect(
      Object.fromEntries(
        used.map((row) => [row.column_name, row.is_nullable === "NO" || row.column_name === "flow_name"]),
      ),
      getTableName(table),
    ).toEqual(Object.fromEntries(Object.values(getTableColumns(table)).map(({ name, notNull }) => [name, notNull])));
  }
});
