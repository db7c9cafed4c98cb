import { until } from "@millrace/testing/until";
import { describe, expect, test } from "vitest";
import { chain } from "./flows.ts";
import { Rig, untilReadiness } from "./rig.ts";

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
    // A stored heartbeat's answer may still be on its way. Only the next heartbeat shows that it has arrived.
    for (let count = 0; count < 2; count++) {
      const [{ now }] = await rig.query("select now()::text");
      const beats = `select 1 from millrace.workers having min(heartbeat_at) > '${now}'`;
      await until("it knows of the other", async () => (await rig.query(beats)).length > 0);
    }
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
