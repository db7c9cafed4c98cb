import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { pathToFileURL } from "node:url";
import type { Server } from "@millrace/testing/cluster";
import { OwnPostgres } from "@millrace/testing/own-postgres";
import { Rest } from "@millrace/testing/rest";
import { scratch } from "@millrace/testing/scratch";
import { needTools } from "@millrace/testing/tools";
import { until } from "@millrace/testing/until";
import { describe, expect, test } from "vitest";
import { chain } from "./flows.ts";
import { startPgBouncer } from "./pgbouncer.ts";
import { LEASE_MS, LONG_LEASE, metric, Rig, untilReadiness } from "./rig.ts";

/** One run of each kind ends during the outage, and one of each outlasts it. */
async function expectToOutlast(rig: Rig, api: Server, worker: Server, begin: () => unknown, end: () => unknown) {
  const ending = await rig.hold();
  const lasting = [];
  for (const { flow } of ending) lasting.push({ flow, id: await rig.rest.start(flow, chain()) });
  await rig.untilTries(lasting, 2);

  await begin();
  expect(await untilReadiness(api, 503)).toMatchObject({ database: "unreachable" });
  const refusal = await until("a refusal", async () => {
    const answer = await fetch(`${api.url}/api/v1/flows`);
    return answer.status === 503 && answer;
  });
  expect(refusal.headers.get("retry-after")).toBe("2");
  for (const { flow } of ending) rig.open(rig.tries(flow)[0].id);
  // The length of the outage is what is under test.
  await delay(LEASE_MS * 1.75);
  expect(rig.tries("script")[0].ended, "its curl still waits").toBe(false);
  await end();

  for (const { id } of ending) expect(await rig.rest.ended(id)).toMatchObject({ state: "succeeded" });
  const [scriptTry, yamlTry] = ending.map(({ flow }) => rig.tries(flow)[0].id);
  expect(await rig.log(ending[0], 1)).toBe(`try ${scriptTry} began\ntry ${scriptTry} is through\n200\n`);
  expect(await rig.log(ending[1], 1)).toBe(`try ${yamlTry} began\ntry ${yamlTry} is through\n`);
  rig.open();
  for (const { id } of lasting) expect(await rig.rest.ended(id)).toMatchObject({ state: "succeeded" });
  for (const run of [...ending, ...lasting]) expect(await rig.statuses(run)).toEqual(["succeeded"]);
  await until("free slots", async () => (await metric(worker, "millrace_worker_slots_busy")) === 0);
  for (const { process } of [api, worker]) {
    expect([process.isAlive, process.stderr]).toEqual([true, ""]);
    expect(process.stdout).not.toContain('"level":"error"');
  }
}

describe.concurrent("no step is ended or repeated while Postgres", () => {
  test("has crashed", async (context) => {
    const postgres = await OwnPostgres.create(context);
    const { rig, api, worker } = await Rig.start(context, { databaseUrl: postgres.url });
    await expectToOutlast(
      rig,
      api,
      worker,
      () => postgres.stop("crash"),
      () => postgres.start(),
    );
  });

  test("is shut down under `millrace up`", async (context) => {
    const postgres = await OwnPostgres.create(context);
    const rig = await Rig.create(context, { databaseUrl: postgres.url });
    const up = await rig.api({}, "up");
    await expectToOutlast(
      rig,
      up,
      up,
      () => postgres.stop("shutdown"),
      () => postgres.start(),
    );
  });

  test("fails over, and the old connections stay silent", async (context) => {
    const rig = await Rig.create(context);
    const { proxy, env } = await rig.link();
    const api = await rig.api(env);
    const worker = await rig.worker(env);
    await expectToOutlast(
      rig,
      api,
      worker,
      () => proxy.silence(),
      () => proxy.failOver(),
    );
  });

  test("is read-only", async (context) => {
    const { rig, api, worker } = await Rig.start(context);
    // As after a failover, connections that were made to the read-only server stay so.
    const alter = (to: string) =>
      rig.query(
        `begin read write; alter database ${new URL(rig.cluster.databaseUrl).pathname.slice(1)} set default_transaction_read_only = ${to}; commit`,
      );
    const begin = async () => {
      await alter("on");
      await rig.query(
        "select pg_terminate_backend(pid) from pg_stat_activity where datname = current_database() and pid <> pg_backend_pid()",
      );
    };
    await expectToOutlast(rig, api, worker, begin, () => alter("off"));
  });
});

/** Runs, a retry that waits, a stop, and the loss of a worker. */
async function expectAllToWork(rig: Rig, worker: Server, another: () => Promise<Server>) {
  const runs = await rig.hold();
  await another();
  await worker.process.signal("SIGKILL");
  await rig.untilTries(runs, 2);
  const [script, yaml] = runs;
  await rig.rest.post(`/runs/${yaml.id}/abort`);
  expect(await rig.rest.ended(yaml.id)).toMatchObject({ state: "aborted" });
  await rig.expectSuccess([script], ["lost", "succeeded"]);

  const { id, createdAt, completedAt } = await rig.rest.run("retried");
  const [first, second] = await rig.rest.attempts(id, "flaky");
  expect([first.status, second.status]).toEqual(["failed", "succeeded"]);
  expect(second.startedAt - first.completedAt).toBeGreaterThanOrEqual(1000);
  for (const time of [createdAt, completedAt]) expect(Math.abs(time - Date.now())).toBeLessThan(120_000);
}

const retried = (folder: string) => ({
  "retried.yaml": `timeout_sec: 600
steps:
  - { id: flaky, run: "! mkdir ${folder}/tried", retry_policy: { limit: 1, interval_sec: 1 } }\n`,
});

test.concurrent("everything works when clocks are an hour off", async (context) => {
  const rig = await Rig.create(context, { flows: retried });
  const shifted = (hours: number) => {
    const code = `const Real = Date, now = () => Real.now() + ${hours} * 3600000;
      globalThis.Date = new Proxy(Real, {
        construct: (target, args, kind) => Reflect.construct(target, args.length > 0 ? args : [now()], kind),
        get: (target, key) => (key === "now" ? now : target[key]),
      });`;
    return { NODE_OPTIONS: `--import ${pathToFileURL(join(scratch(context, { "clock.mjs": code }), "clock.mjs"))}` };
  };
  await rig.api(shifted(1));
  const worker = await rig.worker(shifted(1));
  await expectAllToWork(rig, worker, () => rig.worker(shifted(-1)));
});

test.concurrent("everything works through PgBouncer in transaction mode, where NOTIFY does not arrive", async (context) => {
  needTools(context, "pgbouncer");
  const rig = await Rig.create(context, { flows: retried });
  const env = { MILLRACE_DATABASE_URL: await startPgBouncer(context, (await rig.link()).env.MILLRACE_DATABASE_URL) };
  await rig.api(env);
  await expectAllToWork(rig, await rig.worker(env), () => rig.worker(env));

  // Statements that are sent together must not be pipelined. With the short lease, a busy machine would make the API
  // take the burst for an outage, and 200 clients that repeat their requests would keep it so.
  const rest = new Rest((await rig.cluster.api({ ...env, ...LONG_LEASE })).url);
  const lists = await Promise.all(Array.from({ length: 200 }, () => rest.send("GET", "/runs?status=completed")));
  expect(lists.filter(({ status }) => status !== 200)).toEqual([]);
});
