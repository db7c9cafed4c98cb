import { freshDatabase } from "@millrace/testing/database";
import { getTableColumns, getTableName, isTable } from "drizzle-orm";
import { expect, test } from "vitest";
import * as accessTables from "../src/access/schema.ts";
import * as runTables from "../src/db/schema.ts";
import { migrations } from "../src/migrations/list.ts";
import { migrate, schemaStatus } from "../src/migrations/migrate.ts";
import { connect } from "../src/open.ts";
import * as scheduleTables from "../src/schedules/schema.ts";
import { freshEngine, options } from "./support.ts";

test("of ten that migrate at once, one does it all", async (context) => {
  const url = await freshDatabase(context);
  const databases = await Promise.all(Array.from({ length: 10 }, () => connect({ ...options, url })));
  for (const db of databases) context.onTestFinished(() => db.close());

  const applied = await Promise.all(databases.map((db) => migrate(db)));
  expect(applied.filter((names) => names.length > 0)).toEqual([migrations.map(({ name }) => name)]);
});

test("a newer schema is refused", async (context) => {
  const { db } = await freshEngine(context);
  await migrate(db, [...migrations, { name: "from the future", sql: "create table millrace.future ()" }]);
  await expect(migrate(db)).rejects.toThrow(/schema version \d+, which is newer .* upgrade Millrace/);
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
  const tables = [runTables, scheduleTables, accessTables].flatMap((module) => Object.values(module).filter(isTable));
  expect(tables.length).toBeGreaterThan(15);
  for (const table of tables) {
    const stored = await db.session.send(
      "select column_name, is_nullable from information_schema.columns where table_schema = 'millrace' and table_name = $1",
      [getTableName(table)],
    );
    expect(
      Object.fromEntries(stored.map((row) => [row.column_name, row.is_nullable === "NO"])),
      getTableName(table),
    ).toEqual(Object.fromEntries(Object.values(getTableColumns(table)).map(({ name, notNull }) => [name, notNull])));
  }
});
