import { until } from "@millrace/testing/until";
import { expect, test } from "vitest";
import { chain } from "./flows.ts";
import { LONG_LEASE, Rig } from "./rig.ts";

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
    proxy.losesCommit = () => ++commits % 4 !== 0 && ++lost > 0;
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
  await rig.query(`update millrace.runs set live_steps = 1;
    with step as (update millrace.steps set status = 'running', live = true where status = 'delayed' returning attempt_id)
    update millrace.attempts set status = 'running', ended_at = null where id = (select attempt_id from step)`);
  expect(await rig.rest.ended(run.id)).toMatchObject({ state: "failed" });
  expect(await rig.statuses(run, "again")).toEqual(["lost", "failed"]);
});
