import { Cluster } from "@millrace/testing/cluster";
import { connectTo, freshDatabase, migratedDatabase } from "@millrace/testing/database";
import { proxyDatabase } from "@millrace/testing/proxy";
import { Rest } from "@millrace/testing/rest";
import type { TestScope } from "@millrace/testing/scratch";
import { needTools } from "@millrace/testing/tools";
import { beforeEach, expect, test } from "vitest";
import { connect } from "../../packages/engine/src/store/database.ts";
import { migrate } from "../../packages/engine/src/store/migrations/migrate.ts";
import { startPgBouncer } from "../faults/pgbouncer.ts";

const flows = { "plain.yaml": "steps:\n  - { id: say, run: echo hello }\n" };

beforeEach((context) => needTools(context, "pgbouncer"));

async function throughPooler(test: TestScope, url: string): Promise<string> {
  return startPgBouncer(test, (await proxyDatabase(test, url)).url);
}

test("30 runs that are started at once through PgBouncer all succeed", async (context) => {
  const databaseUrl = await throughPooler(context, await migratedDatabase(context));
  const rest = new Rest((await (await Cluster.create(context, { flows, databaseUrl })).up()).url);
  const runs = await Promise.all(Array.from({ length: 30 }, () => rest.run("plain")));
  expect(runs.map(({ state }) => state)).toEqual(Array(30).fill("succeeded"));
});

test("more processes than PgBouncer has connections migrate at once", async (context) => {
  const url = await throughPooler(context, await freshDatabase(context));
  const all = await Promise.all(Array.from({ length: 10 }, () => connect({ url, connections: 1, leaseMs: 15_000 })));
  for (const db of all) context.onTestFinished(() => db.close());
  const applied = await Promise.all(all.map((db) => migrate(db)));
  expect(applied.filter((names) => names.length > 0)).toHaveLength(1);
});

test.for([
  ["German", "Europe/Berlin", "database", "directly"],
  ["SQL, MDY", "Asia/Shanghai", "role", "directly"],
  ["Postgres, DMY", "Asia/Kolkata", "URL", "directly"],
  ["German", "Europe/Berlin", "role", "through PgBouncer"],
  ["SQL, MDY", "Asia/Shanghai", "database", "through PgBouncer"],
] as const)("times are right with %s in %s, set for the %s, %s", async ([style, zone, holder, way], context) => {
  const url = new URL(await migratedDatabase(context));
  const database = `database ${url.pathname.slice(1)}`;
  if (holder === "URL") {
    url.search += `&datestyle=${encodeURIComponent(style)}&options=-c%20timezone%3D${zone}`;
  } else {
    const sql = connectTo(url.href);
    const alter = holder === "role" ? `alter role current_user in ${database}` : `alter ${database}`;
    await sql.unsafe(`${alter} set datestyle = '${style}'; ${alter} set timezone = '${zone}'`);
    await sql.end();
  }
  const databaseUrl = way === "directly" ? url.href : await throughPooler(context, url.href);
  const cluster = await Cluster.create(context, { flows, databaseUrl });
  const rest = new Rest((await cluster.api()).url);
  const ended = await cluster.command(["start", "plain"]);
  expect(ended.code, ended.stderr).toBe(0);
  const [{ createdAt, completedAt }] = (await rest.get("/runs")).runs;
  for (const time of [createdAt, completedAt]) expect(Math.abs(time - Date.now())).toBeLessThan(120_000);
});
