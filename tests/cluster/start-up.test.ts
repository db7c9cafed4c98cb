import { once } from "node:events";
import { createServer } from "node:net";
import { Cluster } from "@millrace/testing/cluster";
import { connectTo, freshDatabase } from "@millrace/testing/database";
import { scriptFlow } from "@millrace/testing/flows";
import { type Ended, millrace } from "@millrace/testing/millrace";
import { Rest } from "@millrace/testing/rest";
import { scratch } from "@millrace/testing/scratch";
import { expect, test } from "vitest";

function expectOneLine({ code, stderr }: Ended, words: RegExp) {
  expect(stderr).toMatch(/^millrace: .*\n$/);
  expect(stderr).toMatch(words);
  expect(code).toBe(1);
}

async function listen() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const address = server.address();
  return { server, port: String(typeof address === "object" && address?.port) };
}

test("a taken port gets one line", async (context) => {
  const { server, port } = await listen();
  context.onTestFinished(() => void server.close());
  const cluster = await Cluster.create(context);
  expectOneLine(await cluster.command(["api", "--port", port]), /port \d+ .* in use.*MILLRACE_PORT/);
  expectOneLine(await cluster.command(["worker"], { MILLRACE_WORKER_PORT: port }), /in use.*MILLRACE_WORKER_PORT/);
});

test("an unreachable database gets one line, without its password", async (context) => {
  const { server, port } = await listen();
  server.close();
  const cluster = await Cluster.create(context, { databaseUrl: `postgres://me:hunter2@127.0.0.1:${port}/db` });
  const ended = await cluster.command(["migrate"]);
  expectOneLine(ended, /cannot connect .*127\.0\.0\.1.*MILLRACE_DATABASE_URL/);
  expect(ended.stderr).not.toContain("hunter2");
});

test.for([
  [["up", "--flows-root", "/no/such/folder"], {}, /\/no\/such\/folder does not exist.*MILLRACE_FLOWS_ROOT/],
  [["api"], { MILLRACE_PORT: "eighty" }, /MILLRACE_PORT.*eighty/],
  [["worker", "--slots", "0"], {}, /--slots/],
  [["worker"], { MAXQ_MAX_CONCURRENT_STEPS: "x" }, /MAXQ_MAX_CONCURRENT_STEPS/],
  [["up"], { MILLRACE_HOME: "/dev/null/home" }, /user \d+ .*\/dev\/null\/home.*MILLRACE_HOME/],
] as const)("%j with %j gets one line", async ([args, env, words], context) => {
  expectOneLine(await millrace(context, [...args], { env: { MILLRACE_HOME: scratch(context), ...env } }).ended, words);
});

test("ten processes migrate at once, and a newer schema is then refused", async (context) => {
  const cluster = await Cluster.create(context, { databaseUrl: await freshDatabase(context) });
  expect((await cluster.command(["migrate", "--status"])).stdout).toMatch(/^Pending: .*version 0 of/s);
  const all = await Promise.all(Array.from({ length: 10 }, () => cluster.command(["migrate"])));
  expect(all.map(({ code, stdout }) => [code, stdout.includes("up to date")])).toEqual(Array(10).fill([0, true]));
  expect(all.filter(({ stdout }) => stdout.includes("Applied"))).toHaveLength(1);

  const sql = connectTo(cluster.databaseUrl);
  await sql`insert into millrace.migrations (version, name) values (999, 'future')`;
  await sql.end();
  expectOneLine(await cluster.command(["worker"]), /version 999, which is newer/);
});

test("MaxQ's settings are read", async (context) => {
  const { databaseUrl, flowsRoot } = await Cluster.create(context, {
    flows: scriptFlow("old", { say: "echo 0123456789" }),
  });
  const env = {
    MILLRACE_HOME: scratch(context),
    MAXQ_DATABASE_URL: databaseUrl,
    MAXQ_FLOWS_ROOT: flowsRoot,
    MAXQ_SERVER_PORT: "0",
    MAXQ_MAX_CONCURRENT_STEPS: "3",
    MAXQ_MAX_LOG_CAPTURE: "4",
    MAXQ_WATCH_FLOWS: "true",
  };
  const up = millrace(context, ["up"], { env });
  await up.says(/the worker is ready/);
  const rest = new Rest(await up.says(/"url":"([^"]+)"/));
  expect((await rest.get("/workers")).workers).toMatchObject([{ slots: 3 }]);
  expect((await rest.step((await rest.run("old")).id, "say")).stdout).toMatch(/^0123\n?\D/);
});
