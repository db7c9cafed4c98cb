import { until } from "@millrace/testing/until";
import { describe, expect, test } from "vitest";
import { chain } from "./flows.ts";
import { LONG_LEASE, Rig, untilReadiness } from "./rig.ts";

describe.concurrent("a worker that is cut off alone ends its steps before they start elsewhere", () => {
  test.for(["refuse", "silence"] as const)("when the network does %s", async (how, context) => {
    const rig = await Rig.create(context);
    await rig.api();
    const { proxy, env } = await rig.link();
    const worker = await rig.worker(env);
    const runs = await rig.hold();
    const other = await rig.worker();

    proxy[how]();
    await rig.untilTries(runs, 2);
    await worker.process.says(/the lease has run out/);
    await untilReadiness(worker, 503);
    proxy.heal();
    await untilReadiness(worker, 200);
    await rig.expectSuccess(runs, ["lost", "succeeded"]);

    await other.process.stop();
    expect(await rig.rest.run("script", chain())).toMatchObject({ state: "succeeded" });
  });

  test("when it is part of `millrace up`, whose own API is cut off with it", async (context) => {
    const rig = await Rig.create(context);
    const { proxy, env } = await rig.link();
    await rig.api(env, "up");
    const runs = await rig.hold();
    await rig.worker();
    const beats = "select 1 from millrace.workers having min(heartbeat_at) > max(started_at)";
    await until("it knows of the other", async () => (await rig.query(beats)).length > 0);
    proxy.silence();
    await rig.untilTries(runs, 2);
    proxy.heal();
    await rig.expectSuccess(runs, ["lost", "succeeded"]);
  });

  test("when the API loses the database again and again, each time too briefly for the reaper to wait", async (context) => {
    const rig = await Rig.create(context);
    const [ofApi, ofWorker] = [await rig.link(), await rig.link()];
    const api = await rig.api(ofApi.env);
    await rig.worker(ofWorker.env);
    const runs = await rig.hold();
    await rig.worker();

    ofWorker.proxy.refuse();
    while (runs.some(({ flow }) => rig.tries(flow).length < 2)) {
      ofApi.proxy.refuse();
      await until("it notices", async () => (await fetch(`${api.url}/api/v1/flows`)).status === 503);
      ofApi.proxy.heal();
      await untilReadiness(api, 200);
    }
    ofWorker.proxy.heal();
    await rig.expectSuccess(runs, ["lost", "succeeded"]);
  });
});

test.concurrent("a process that is cut off still obeys SIGTERM", async (context) => {
  const rig = await Rig.create(context, { env: { MILLRACE_DRAIN_MS: "500" } });
  const { proxy, env } = await rig.link();
  const up = await rig.api(env, "up");
  await rig.hold();
  proxy.silence();
  up.process.child.kill("SIGTERM");
  // A statement on a silent connection has a minute.
  await until("its end", () => !up.process.isAlive, 50_000);
  expect([(await up.process.ended).code, rig.processes()]).toEqual([0, []]);
});

test.concurrent("commits whose answers are lost make one run, one attempt and one result", async (context) => {
  const flows = () => ({ "parent.yaml": "steps:\n  - { id: call, action: dag.run, with: { dag: yaml } }\n" });
  const rig = await Rig.create(context, {
    flows,
    env: { ...LONG_LEASE, MILLRACE_SLOTS: "1", MILLRACE_DATABASE_CONNECTIONS: "1" },
  });
  const [ofApi, ofWorker] = [await rig.link(), await rig.link()];
  await rig.api(ofApi.env);
  await rig.worker(ofWorker.env);
  let lost = 0;
  for (const { proxy } of [ofApi, ofWorker]) {
    let commits = 0;
    proxy.losesCommit = () => ++commits % 2 === 1 && ++lost > 0;
  }
  rig.open();

  const script = await rig.rest.run("script", chain());
  expect(await rig.rest.run("parent")).toMatchObject({ state: "succeeded" });
  const [child] = await rig.query("select id from millrace.runs where parent_id is not null");
  await rig.expectSuccess(
    [
      { flow: "script", id: script.id },
      { flow: "yaml", id: child.id },
    ],
    ["succeeded"],
  );
  expect(await rig.query("select count(*)::int from millrace.runs")).toEqual([{ count: 3 }]);
  expect(await rig.query("select distinct number, status from millrace.attempts")).toEqual([
    { number: 1, status: "succeeded" },
  ]);
  expect(lost).toBeGreaterThan(12);
});

test.concurrent("an attempt that the database gives a live worker, which never heard of it, is made again", async (context) => {
  const { rig } = await Rig.start(context, {
    flows: () => ({
      "later.yaml": "steps:\n  - { id: again, run: 'false', retry_policy: { limit: 1, interval_sec: 3600 } }\n",
    }),
  });
  const run = { flow: "later", id: await rig.rest.start("later") };
  await until(
    "the wait for the retry",
    async () => (await rig.query("select 1 from millrace.steps where status = 'delayed'")).length,
  );
  await rig.query(`update millrace.runs set queued_steps = 0;
    with step as (update millrace.steps set status = 'running', live = true where status = 'delayed' returning attempt_id)
    update millrace.attempts set status = 'running', ended_at = null where id = (select attempt_id from step)`);
  expect(await rig.rest.ended(run.id)).toMatchObject({ state: "failed" });
  expect(await rig.statuses(run, "again")).toEqual(["lost", "failed"]);
});
