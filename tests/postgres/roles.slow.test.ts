import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { Cluster } from "@millrace/testing/cluster";
import { connectTo, freshDatabase, migratedDatabase } from "@millrace/testing/database";
import { type Ended, ROOT } from "@millrace/testing/millrace";
import { scratch, type TestScope } from "@millrace/testing/scratch";
import { expect, test } from "vitest";
import { Context } from "../../packages/engine/src/context.ts";
import { cleanUpIfDue } from "../../packages/engine/src/maintenance/maintenance.ts";
import { connect } from "../../packages/engine/src/store/database.ts";
import { migrations } from "../../packages/engine/src/store/migrations/list.ts";
import { completeMigrations, migrate } from "../../packages/engine/src/store/migrations/migrate.ts";
import { options } from "../../packages/engine/test/support.ts";

const flows = { "plain.yaml": "steps:\n  - { id: say, run: echo hello }\n" };

/** A new role with no rights, and commands that run as it. */
async function givenRole(test: TestScope, adminUrl: string) {
  const role = `Role-${randomBytes(4).toString("hex")}`;
  const sql = connectTo(adminUrl);
  await sql.unsafe(`create role "${role}" login password 'hunter2'`);
  test.onTestFinished(async () => {
    await sql.unsafe(`drop owned by "${role}" cascade; drop role "${role}"`);
    await sql.end();
  });
  const url = Object.assign(new URL(adminUrl), { username: role, password: "hunter2" }).href;
  const cluster = await Cluster.create(test, { flows, databaseUrl: url });
  const expectSuccess = async (...args: string[]) => {
    const { code, stderr } = await cluster.command(args);
    expect(code, stderr).toBe(0);
  };
  /** Runs the statements that a refused command has printed. */
  const followAdvice = async (...args: string[]) => {
    const [, ...statements] = refusal(await cluster.command(args)).split("\n");
    expect(statements).not.toEqual([]);
    await sql.unsafe(statements.join(""));
  };
  return { role, sql, url, cluster, expectSuccess, followAdvice };
}

function refusal({ code, stderr }: Ended): string {
  expect(code).toBe(1);
  expect(stderr).not.toMatch(/^\s+at |hunter2/m);
  return stderr.trim();
}

test("a role without CREATE on the database needs only the two schemas, also to restore", async (context) => {
  const { expectSuccess, followAdvice } = await givenRole(context, await freshDatabase(context));
  await followAdvice("start", "plain");
  await expectSuccess("migrate");
  const file = join(scratch(context), "backup");
  await expectSuccess("backup", file);
  await expectSuccess("restore", file);
  await expectSuccess("start", "plain");
});

test("a role that owns nothing is told what to grant, and then runs flows and maintenance", async (context) => {
  const adminUrl = await migratedDatabase(context);
  const { sql, url, cluster, expectSuccess, followAdvice } = await givenRole(context, adminUrl);
  await sql.unsafe("revoke execute on all functions in schema millrace, graphile_worker from public");
  const file = join(scratch(context), "backup");
  await followAdvice("backup", file);
  await expectSuccess("backup", file);
  await followAdvice("start", "plain");
  await expectSuccess("start", "plain");
  expect(refusal(await cluster.command(["restore", file]))).toMatch(/does not own its tables/);

  await sql.unsafe(`update millrace.chores set due_at = now();
    alter table millrace.runs add constraint later check (depth >= 0) not valid`);
  const db = await connect({ ...options, url });
  const engine = new Context(db, options);
  context.onTestFinished(() => engine.close());
  expect(await cleanUpIfDue(engine)).toBe(true);
  await completeMigrations(db);

  // What is left of a migration is then done by the owner's command.
  expect((await cluster.command(["migrate"], { MILLRACE_DATABASE_URL: adminUrl })).code).toBe(0);
  expect(await sql`select from pg_constraint where not convalidated`).toHaveLength(0);
});

test("a role that does not own the tables is told who must migrate", async (context) => {
  const adminUrl = await freshDatabase(context);
  const db = await connect({ ...options, url: adminUrl });
  context.onTestFinished(() => db.close());
  await migrate(db, migrations.slice(0, -1));
  const { cluster, followAdvice } = await givenRole(context, adminUrl);
  await followAdvice("api");
  expect(refusal(await cluster.command(["api"]))).toMatch(
    new RegExp(`does not own its tables; run \`millrace migrate\`.* for the role ${db.target.user}$`),
  );
});

test("the manual's grants are enough to run a flow", async (context) => {
  const { role, sql, expectSuccess } = await givenRole(context, await migratedDatabase(context));
  const [, grants = ""] = /```sql\n(.*?)```/s.exec(readFileSync(join(ROOT, "docs/postgres.md"), "utf8")) ?? [];
  await sql.unsafe(grants.replaceAll("to app", `to "${role}"`));
  await expectSuccess("start", "plain");
});
