import { readFileSync } from "node:fs";
import { join } from "node:path";
import { waitFor } from "@millrace/testing/flows";
import { processesNaming } from "@millrace/testing/processes";
import { scratch } from "@millrace/testing/scratch";
import { until } from "@millrace/testing/until";
import { describe, expect, test } from "vitest";
import { chain, yamlFlow } from "./flows.ts";
import { LONG_LEASE, metric, Rig, untilReadiness } from "./rig.ts";

describe.concurrent("a worker that is killed", () => {
  test("takes its steps' process groups with it, and they start on another", async (context) => {
    const { rig, worker } = await Rig.start(context);
    const runs = await rig.hold();
    await rig.worker();
    for (const run of runs) await until("the first log", async () => (await rig.log(run, 1)).includes("began"));

    await worker.process.signal("SIGKILL");
    const firstTries = () => runs.flatMap(({ flow }) => rig.processes(flow, rig.tries(flow)[0].id));
    await until("the end of its steps", () => firstTries().length === 0);
    await rig.untilTries(runs, 2);
    await rig.expectSuccess(runs, ["lost", "succeeded"]);
    for (const run of runs) {
      const [lost, second] = await rig.rest.attempts(run.id, "hold");
      expect(lost.error).toEqual({ reason: "worker_lost", message: `its worker ${lost.worker} was lost` });
      expect(second.workerId).not.toBe(lost.workerId);
      expect(await rig.log(run, 1)).toBe(`try ${rig.tries(run.flow)[0].id} began\n`);
    }
    expect(JSON.stringify(await rig.rest.get(`/runs/${runs[1].id}/logs`))).toContain("The run moves off worker");
  });

  test("and was the only process goes on from the unfinished steps when it is back", async (context) => {
    const { rig, api, worker } = await Rig.start(context);
    const runs = await rig.hold();
    await Promise.all([api, worker].map(({ process }) => process.signal("SIGKILL")));
    await rig.worker();
    await rig.untilTries(runs, 2);
    await rig.api();
    await rig.expectSuccess(runs, ["lost", "succeeded"]);
  });

  test("as part of `millrace up` goes on without waiting for its lease", async (context) => {
    const env = { MILLRACE_DATABASE_URL: undefined, ...LONG_LEASE };
    const rig = await Rig.create(context, { databaseUrl: "embedded", env });
    const up = await rig.api({}, "up");
    const runs = await rig.hold();
    await up.process.signal("SIGKILL");
    await rig.api({}, "up");
    await rig.untilTries(runs, 2);
    await rig.expectSuccess(runs, ["lost", "succeeded"]);
  });

  test("after flow.sh has posted its stage leaves that stage once", async (context) => {
    const flows = (folder: string) => ({
      "late/flow.sh": `#!/usr/bin/env bash
curl -fsS -d '{"stage": "only", "final": true, "steps": [{"id": "one", "name": "one"}]}' "$MAXQ_API/runs/$MAXQ_RUN_ID/steps"
${folder}/mark.sh late posted
${waitFor(`${folder}/open`)}`,
      "late/steps/one/step.sh": `#!/bin/sh\n${folder}/mark.sh late one`,
    });
    const { rig, worker } = await Rig.start(context, { flows });
    const id = await rig.rest.start("late");
    await until(
      "the stage's step",
      async () => rig.tries("late", "posted").length > 0 && (await rig.rest.step(id, "one")).completedAt,
    );
    await rig.lose(worker);
    rig.open();
    await rig.worker();
    expect(await rig.rest.ended(id)).toMatchObject({ state: "succeeded" });
    expect([rig.tries("late", "posted").length, rig.tries("late", "one").length]).toEqual([2, 1]);
    expect(await rig.query("select name, status from millrace.stages")).toEqual([
      { name: "only", status: "succeeded" },
    ]);
  });

  test("by the same step every time fails it, and never starts a step twice that says so", async (context) => {
    const flows = (folder: string) => ({
      ...yamlFlow(folder, "once", "on_worker_lost: fail"),
      "parent.yaml": "steps:\n  - { id: call, action: dag.run, with: { dag: child } }\n",
      ...yamlFlow(folder, "child", "on_worker_lost: fail"),
    });
    const { rig, worker } = await Rig.start(context, { flows, env: { MILLRACE_LOST_ATTEMPTS: "2" } });
    const [script, yaml, once] = await rig.hold(["script", "yaml", "once"]);
    const scriptOnce = { flow: "script", id: await rig.rest.start("script", chain({ onWorkerLost: "fail" })) };
    const parent = await rig.rest.start("parent");
    await until("all five", () => rig.tries("script").length === 2 && rig.tries("child").length === 1);

    await rig.lose(worker);
    const second = await rig.worker();
    await until("the second attempts", () => rig.tries("script").length === 3 && rig.tries("yaml").length === 2);
    for (const id of [once.id, parent]) await rig.rest.ended(id);
    await rig.lose(second);
    await rig.worker();

    const outcomes = [
      [script, 2, "that makes 2 lost attempts (MILLRACE_LOST_ATTEMPTS)"],
      [yaml, 2, "that makes 2 lost attempts (MILLRACE_LOST_ATTEMPTS)"],
      [once, 1, "the step says onWorkerLost: fail"],
      [scriptOnce, 1, "the step says onWorkerLost: fail"],
    ] as const;
    for (const [run, losses, why] of outcomes) {
      expect(await rig.rest.ended(run.id)).toMatchObject({ state: "failed" });
      expect(await rig.statuses(run)).toEqual(Array(losses).fill("lost"));
      expect((await rig.rest.step(run.id, "hold")).error).toEqual({
        reason: "worker_lost",
        message: expect.stringContaining(why),
      });
    }
    expect(["script", "yaml", "once", "child"].map((flow) => rig.tries(flow).length)).toEqual([3, 2, 1, 1]);
    expect(rig.tries("yaml", "failed")).toHaveLength(1);

    expect(await rig.rest.ended(parent)).toMatchObject({ state: "failed" });
    rig.open();
    await rig.rest.post(`/runs/${parent}/retry`);
    expect(await rig.rest.ended(parent)).toMatchObject({ state: "succeeded" });
    expect(["before", "hold", "after"].map((step) => rig.tries("child", step).length)).toEqual([1, 2, 1]);
  });
});

describe.concurrent("a worker that is frozen past its lease", () => {
  test.for(["still run", "end meanwhile"])("has no say in steps that %s, and rejoins", async (steps, context) => {
    const { rig, worker } = await Rig.start(context);
    const runs = await rig.hold();
    const other = await rig.worker();
    const [script] = runs;
    const lateApi = readFileSync(join(rig.folder, `api-${rig.tries("script")[0].id}`), "utf8").trim();

    worker.process.child.kill("SIGSTOP");
    if (steps === "end meanwhile") for (const { flow } of runs) rig.open(rig.tries(flow)[0].id);
    await rig.untilTries(runs, 2);
    for (const { flow } of runs) expect(rig.processes(flow, rig.tries(flow)[0].id)).toEqual([]);
    worker.process.child.kill("SIGCONT");
    await worker.process.says(/joins again/);
    await until("its late reports", async () => (await metric(worker, "millrace_worker_slots_busy")) === 0);

    const late = {
      "steps/hold/fields": { fields: { late: true } },
      steps: { stage: "late", final: true, steps: [{ id: "late", name: "after" }] },
    };
    for (const [route, body] of Object.entries(late)) {
      const answer = await fetch(`${lateApi}/runs/${script.id}/${route}`, {
        method: "POST",
        body: JSON.stringify(body),
      });
      expect(await answer.json()).toMatchObject({ code: "ATTEMPT_ENDED" });
    }
    for (const run of runs) expect(await rig.statuses(run)).toEqual(["lost", "running"]);
    await rig.expectSuccess(runs, ["lost", "succeeded"]);
    expect((await rig.rest.step(script.id, "hold")).fields).toEqual({ try: rig.tries("script")[1].id });

    await other.process.stop();
    await untilReadiness(worker, 200);
    expect(await rig.rest.run("yaml")).toMatchObject({ state: "succeeded" });
  });
});

test.concurrent("a worker whose supervisor is killed ends its steps, and runs them again under a new one", async (context) => {
  const TMPDIR = scratch(context);
  const { rig } = await Rig.start(context, { env: { ...LONG_LEASE, TMPDIR } });
  const runs = await rig.hold();
  const [supervisor] = processesNaming(`supervisor.thread.js ${TMPDIR}`);
  process.kill(supervisor.pid, "SIGKILL");
  await rig.untilTries(runs, 2);
  await rig.expectSuccess(runs, ["lost", "succeeded"]);
});
