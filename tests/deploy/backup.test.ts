import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync, gzipSync } from "node:zlib";
import { Cluster } from "@millrace/testing/cluster";
import { connectTo, freshDatabase } from "@millrace/testing/database";
import { scriptFlow, waitFor } from "@millrace/testing/flows";
import { MILLRACE } from "@millrace/testing/millrace";
import { Rest } from "@millrace/testing/rest";
import { scratch, type TestScope } from "@millrace/testing/scratch";
import { SuiteScope } from "@millrace/testing/suite-scope";
import { until } from "@millrace/testing/until";
import { afterAll, beforeAll, expect, test } from "vitest";
import { connect } from "../../packages/engine/src/store/database.ts";
import { migrations } from "../../packages/engine/src/store/migrations/list.ts";
import { migrate } from "../../packages/engine/src/store/migrations/migrate.ts";
import { historyOf } from "./history.ts";
import { run } from "./programs.ts";

const suite = new SuiteScope();
const folder = scratch(suite);
const file = join(folder, "millrace.backup");
const flowsRoot = scratch(suite, {
  ...scriptFlow("odd", { print: String.raw`printf 'tab\t nul\0 \\.\n é\r\n'; seq 200000` }),
  ...scriptFlow("held", { hold: waitFor(join(folder, "go")) }),
  "parent.yaml": "steps:\n  - id: call\n    call: child\n",
  "child.yaml": "steps:\n  - run: echo from the child\n",
  "broken.yaml": "steps:\n  - id: fail\n    run: exit 3\n",
});
const env = { MILLRACE_FLOWS_ROOT: flowsRoot, MILLRACE_HEARTBEAT_MS: "500", MILLRACE_LEASE_MS: "5000" };
const EMBEDDED = "";

/** A new database is not migrated, because a restore has to work without that. */
const clusterOn = async (scope: TestScope, databaseUrl?: string) =>
  Cluster.create(scope, { env, databaseUrl: databaseUrl ?? (await freshDatabase(scope)) });

let source: Cluster;
let ended: string[];
let held: string;
let token: string;
let before: unknown;

async function stateOf(api: Rest) {
  return {
    history: await historyOf(api, ended),
    children: await Promise.all(ended.map((id) => api.get(`/runs/${id}/children`))),
    total: (await api.get("/runs")).pagination.total,
    audit: await api.get("/audit"),
  };
}

// The backup is taken from an embedded database that is in use, with a step under way.
beforeAll(async () => {
  source = await clusterOn(suite, EMBEDDED);
  const server = await source.up({ MILLRACE_TOKEN: "the-admin-token" });
  const api = new Rest(server.url, { authorization: "Bearer the-admin-token" });
  const runs = [
    await api.run("odd", { input: { text: "a\\b\n\\.\n\u2028" } }),
    await api.run("parent"),
    await api.run("broken"),
  ];
  expect(runs.map((each) => each.state)).toEqual(["succeeded", "succeeded", "failed"]);
  ended = runs.map((each) => each.id);
  token = (await api.post("/tokens", { name: "ci", role: "operator" })).token;
  held = await api.start("held");
  await until("the step", async () => (await api.attempts(held, "hold").catch(() => [])).length > 0);
  before = await stateOf(api);
  expect(await source.command(["backup", file])).toMatchObject({ code: 0, stderr: "" });
  await server.process.stop();
  writeFileSync(join(folder, "go"), "");
});
afterAll(suite.end);

async function expectRestored(target: Cluster) {
  const api = new Rest((await target.up()).url, { authorization: `Bearer ${token}` });
  expect(await stateOf(api)).toEqual(before);
  expect(await api.ended(held)).toMatchObject({ state: "succeeded" });
  expect((await api.attempts(held, "hold")).map(({ status }) => status)).toEqual(["lost", "succeeded"]);
  expect(await api.run("parent")).toMatchObject({ state: "succeeded" });
}

test("a backup is its owner's alone, and restores into a new home, where the open run goes on", async (context) => {
  expect(statSync(file).mode & 0o777).toBe(0o600);
  const target = await clusterOn(context, EMBEDDED);
  expect(await target.command(["restore", file])).toMatchObject({ code: 0, stdout: "Restored 4 runs.\n" });
  await expectRestored(target);
});

test("it moves through pipes to an external database, as a user who only owns that", async (context) => {
  const owner = `owner_${process.pid}`;
  const url = new URL(await freshDatabase(context));
  const sql = connectTo(url.href);
  await sql.unsafe(
    `create role ${owner} login password 'secret'; alter database ${url.pathname.slice(1)} owner to ${owner}`,
  );
  await sql.end();
  const target = await clusterOn(context, Object.assign(url, { username: owner, password: "secret" }).href);
  const between = await clusterOn(context);
  expect((await between.command(["restore", file])).code).toBe(0);
  expect((await target.command(["migrate"])).code).toBe(0);
  const pipe = 'set -o pipefail; "$0" backup - --database-url "$1" | "$0" restore - --database-url "$2"';
  await run("bash", ["-c", pipe, MILLRACE, between.databaseUrl, target.databaseUrl], { MILLRACE_HOME: target.home });
  await expectRestored(target);
});

test("the backup of an older schema is restored and migrated", async (context) => {
  const [old, target] = [await clusterOn(context), await clusterOn(context)];
  const open = async ({ databaseUrl }: Cluster) => {
    const db = await connect({ url: databaseUrl, connections: 1, leaseMs: 15_000 });
    context.onTestFinished(() => db.close());
    return db;
  };
  const [from, to] = [await open(old), await open(target)];
  await migrate(from, migrations.slice(0, 1));
  const oldFile = join(scratch(context), "old.backup");
  expect((await old.command(["backup", oldFile])).code).toBe(0);
  expect((await target.command(["restore", oldFile])).code).toBe(0);
  expect((await target.command(["migrate", "--status"])).stdout).toContain("up to date");
  const installation = "select id from millrace.installation";
  expect([...(await to.pool.unsafe(installation))]).toEqual([...(await from.pool.unsafe(installation))]);
});

test("a file that is damaged, foreign or too new changes nothing", async (context) => {
  const whole = readFileSync(file);
  const text = gunzipSync(whole).toString("latin1");
  const edited = (from: RegExp, to: string) => gzipSync(Buffer.from(text.replace(from, to), "latin1"));
  const cases: [Buffer, RegExp][] = [
    [whole.subarray(0, whole.length / 2), /it is damaged/],
    [Buffer.concat([whole.subarray(0, -8), Buffer.alloc(8)]), /it is damaged/],
    [Buffer.from("-- PostgreSQL database dump\n"), /not a backup/],
    [gzipSync("-- PostgreSQL database dump\n"), /not made by `millrace backup`/],
    [edited(/"schemaVersion":\d+/, '"schemaVersion":9999'), /newer Millrace/],
  ];
  const target = await clusterOn(context);
  for (const [content, why] of cases) {
    const bad = join(scratch(context, { bad: content }), "bad");
    expect(await target.command(["restore", bad])).toMatchObject({ code: 1, stderr: expect.stringMatching(why) });
  }
  expect((await target.command(["restore", join(folder, "absent")])).stderr).toMatch(/absent.*no such file/);
  expect((await target.command(["migrate", "--status"])).stdout).toContain("at version 0 of");
});

test("a restore refuses a database that holds runs or is in use", async (context) => {
  expect(await source.command(["restore", file])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("holds runs"),
  });
  const busy = await clusterOn(context);
  await busy.worker({ MILLRACE_LEASE_MS: "60000" });
  expect(await busy.command(["restore", file])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("is in use"),
  });
});

test("a backup of nothing is an error, and leaves the last good file", async (context) => {
  const good = readFileSync(file);
  const [noHome, empty] = [await clusterOn(context, EMBEDDED), await clusterOn(context)];
  expect((await noHome.command(["backup", file])).stderr).toContain("there is no database in");
  expect(existsSync(join(noHome.home, "data"))).toBe(false);
  expect(await empty.command(["backup", file])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("holds nothing"),
  });
  expect(readFileSync(file).equals(good)).toBe(true);
});
