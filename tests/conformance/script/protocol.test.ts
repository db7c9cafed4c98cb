import { join } from "node:path";
import { Cluster, type Server } from "@millrace/testing/cluster";
import { freshDatabase } from "@millrace/testing/database";
import { SuiteScope } from "@millrace/testing/suite-scope";
import { afterAll, beforeAll, expect, test } from "vitest";
import "./cases.mjs";
import { target } from "./client.mjs";

const suite = new SuiteScope();
let workers: Server[];

beforeAll(async () => {
  const env = {
    MILLRACE_FLOWS_ROOT: join(import.meta.dirname, "flows"),
    MAXQ_ABORT_GRACE_MS: "1000",
    // The cases send this token. Their scripts send none, and must work all the same.
    MILLRACE_TOKEN: "protocol-cases",
  };
  // The database is empty, so that three servers that start together have to agree on its migration.
  const cluster = await Cluster.create(suite, { env, databaseUrl: await freshDatabase(suite) });
  const [api, ...others] = await Promise.all([cluster.api(), cluster.worker(), cluster.worker()]);
  target.api = `${api.url}/api/v1`;
  target.headers = { authorization: `Bearer ${env.MILLRACE_TOKEN}` };
  workers = others;
});
afterAll(suite.end);

test("the API asked for a login", async () => {
  expect((await fetch(`${target.api}/flows`)).status).toBe(401);
});

test("both workers ran steps", async () => {
  for (const { url } of workers) {
    const metrics = await (await fetch(`${url}/metrics`)).text();
    expect(Number(/^millrace_attempts_total\{status="succeeded"\} (\d+)/m.exec(metrics)?.[1])).toBeGreaterThan(10);
  }
});
