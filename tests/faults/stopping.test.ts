import { millrace } from "@millrace/testing/millrace";
import { FaultyProxy } from "@millrace/testing/proxy";
import { until } from "@millrace/testing/until";
import { describe, expect, test } from "vitest";
import { chain, yamlFlow } from "./flows.ts";
import { LONG_LEASE, Rig, untilReadiness } from "./rig.ts";

describe.concurrent("SIGTERM", () => {
  test("lets a worker finish its steps and the runs that live on it, and take no others", async (context) => {
    const { rig, worker } = await Rig.start(context, { env: { ...LONG_LEASE, TMOUT: "1" } });
    const [script, yaml] = await rig.hold();
    worker.process.child.kill("SIGTERM");
    expect(await untilReadiness(worker, 503)).toMatchObject({ reason: "it is draining" });
    const later = await rig.rest.start("yaml");
    rig.open();
    expect((await worker.process.ended).code).toBe(0);
    expect(await rig.rest.get(`/runs/${yaml.id}`)).toMatchObject({ state: "succeeded" });
    expect(await rig.rest.get(`/runs/${later}`)).toMatchObject({ state: "queued" });

    await rig.worker();
    for (const id of [script.id, later]) expect(await rig.rest.ended(id)).toMatchObject({ state: "succeeded" });
    expect(await rig.statuses(script)).toEqual(["succeeded"]);
  });

  test("hands back what outlasts the grace time, which uses up no budget", async (context) => {
    const env = { MILLRACE_DRAIN_MS: "300", MILLRACE_LOST_ATTEMPTS: "1", ...LONG_LEASE };
    const { rig, worker } = await Rig.start(context, { env });
    const runs = await rig.hold();
    await rig.worker();
    expect((await worker.process.signal("SIGTERM")).code).toBe(0);
    await rig.untilTries(runs, 2);
    await rig.expectSuccess(runs, ["interrupted", "succeeded"]);
    expect((await rig.rest.attempts(runs[0].id, "hold"))[0].error.message).toBe("its worker was shut down");
  });

  test("to each process in turn, under load, fails no run and repeats no step", async (context) => {
    const { rig, api, worker } = await Rig.start(context, { env: LONG_LEASE });
    const workers = [worker, await rig.worker()];
    rig.open();
    const ids: string[] = [];
    let restarting = true;
    const use = async (flow: string) => {
      for (let count = 0; restarting; count++) {
        const headers = { "idempotency-key": `${flow} ${count}` };
        // An API that is stopping may close the connection. The next try goes to its successor.
        const ask = (...request: Parameters<typeof rig.rest.send>) => rig.rest.send(...request).catch(() => undefined);
        const { id } = (await until("a run", () => ask("POST", `/flows/${flow}/runs`, chain(), headers))).body;
        ids.push(id);
        await until("its end", async () => (await ask("GET", `/runs/${id}`))?.body.completedAt);
      }
    };
    const restart = async () => {
      await rig.api();
      expect((await api.process.signal("SIGTERM")).code).toBe(0);
      for (const { process } of workers) {
        const before = ids.length;
        await until("more runs", () => ids.length > before);
        const [{ code }] = await Promise.all([process.signal("SIGTERM"), rig.worker()]);
        expect(code).toBe(0);
      }
    };
    await Promise.all([use("script"), use("yaml"), restart().finally(() => (restarting = false))]);
    expect(await rig.query("select status, count(*)::int from millrace.runs group by 1")).toEqual([
      { status: "succeeded", count: ids.length },
    ]);
    expect(await rig.query("select distinct number, status from millrace.attempts")).toEqual([
      { number: 1, status: "succeeded" },
    ]);
  });
});

describe.concurrent("a stop or a timeout ends grandchildren that ignore SIGTERM, and handlers run", () => {
  const flows = (folder: string) => yamlFlow(folder, "timed", "timeout_sec: 8");

  async function expectEnded(rig: Rig, ids: string[], states: string[]) {
    const runs = await Promise.all(ids.map((id) => rig.rest.ended(id)));
    expect(runs.map(({ state }) => state)).toEqual(states);
    await until("the end of their processes", () => rig.processes().length === 0);
    expect([rig.tries("yaml", "aborted").length, rig.tries("timed", "failed").length]).toEqual([1, 1]);
    expect(["script", "yaml", "timed"].flatMap((flow) => rig.tries(flow, "after"))).toEqual([]);
    expect(runs[2].error).toMatchObject({ reason: "timeout" });
  }

  test("on a live worker", async (context) => {
    const { rig } = await Rig.start(context, { flows, env: LONG_LEASE });
    const [script, yaml, timed] = await rig.hold(["script", "yaml", "timed"]);
    const overdue = await rig.rest.start("script", chain({ env: { MAXQ_STEP_TIMEOUT: "2" } }));
    for (const { id } of [script, yaml]) await rig.rest.post(`/runs/${id}/abort`);
    await expectEnded(rig, [script.id, yaml.id, timed.id, overdue], ["aborted", "aborted", "failed", "failed"]);
    expect((await rig.rest.step(overdue, "hold")).error).toMatchObject({ reason: "timeout" });
  });

  test("on a dead one", async (context) => {
    const { rig, worker } = await Rig.start(context, { flows });
    const [script, yaml, timed] = await rig.hold(["script", "yaml", "timed"]);
    await worker.process.signal("SIGKILL");
    for (const { id } of [script, yaml]) await rig.rest.post(`/runs/${id}/abort`);
    expect(await rig.rest.get(`/runs/${script.id}`)).toMatchObject({ state: "aborted" });
    await until("the timeout", async () => (await rig.rest.step(timed.id, "hold")).completedAt);
    await rig.worker();
    await expectEnded(rig, [script.id, yaml.id, timed.id], ["aborted", "aborted", "failed"]);
    expect(["script", "yaml", "timed"].map((flow) => rig.tries(flow).length)).toEqual([1, 1, 1]);
  });
});

test.concurrent("a run can be stopped when no worker is left, by force if a handler would have to run", async (context) => {
  const flows = (folder: string) => ({ "plain.yaml": `steps:\n  - { id: hold, run: ${folder}/hold.sh plain }\n` });
  const { rig, worker } = await Rig.start(context, { flows });
  const [plain, yaml] = await rig.hold(["plain", "yaml"]);
  await rig.lose(worker);
  for (const run of [plain, yaml]) await until("the loss", async () => (await rig.statuses(run))[0] === "lost");
  await rig.rest.post(`/runs/${plain.id}/abort`);
  await rig.rest.post(`/runs/${yaml.id}/abort`);
  await rig.rest.post(`/runs/${yaml.id}/abort`, { force: true });
  for (const { id } of [plain, yaml]) expect(await rig.rest.get(`/runs/${id}`)).toMatchObject({ state: "aborted" });
});

test.concurrent("when an API dies, runs go on, and those who follow a log resume on another without gap or repeat", async (context) => {
  const flows = (folder: string) => ({
    "count.sh": `#!/usr/bin/env bash\nuntil [ -e ${folder}/open ]; do echo "línea $((++n))"; sleep 0.02; [ -d ${folder} ] || exit; done; echo last\n`,
    "count.yaml": "working_dir: .\nsteps:\n  - { id: count, run: ./count.sh }\n",
  });
  const { rig, api } = await Rig.start(context, { flows, env: LONG_LEASE });
  const runs = await rig.hold();
  const id = await rig.rest.start("count");
  await until("its start", async () => (await rig.statuses({ flow: "count", id }, "count")).length);
  let serving = api;
  const balancer = await FaultyProxy.start(context, () => ({
    host: "127.0.0.1",
    port: Number(new URL(serving.url).port),
  }));
  const url = `http://127.0.0.1:${balancer.port}`;
  const command = millrace(context, ["logs", "--follow", "count", "count"], {
    env: { MILLRACE_HOME: rig.cluster.home, MILLRACE_URL: url },
  });

  let [text, lastId] = ["", ""];
  const follow = async () => {
    const headers = { accept: "text/event-stream", "last-event-id": lastId };
    const { body } = await fetch(`${url}/api/v1/runs/${id}/steps/count/attempts/1/stdout`, { headers });
    let held = "";
    for await (const piece of body.pipeThrough(new TextDecoderStream())) {
      const events = (held + piece).split("\n\n");
      held = events.pop();
      for (const [, eventId, data] of events.join("\n").matchAll(/^id: (\d+)\nevent: output\ndata: (.*)$/gm)) {
        [text, lastId] = [text + JSON.parse(data).text, eventId];
      }
    }
  };
  const cut = expect(follow()).rejects.toThrow();
  const successor = await rig.api();
  await until("some lines", () => text && command.stdout);
  serving = successor;
  await api.process.signal("SIGKILL");
  await cut;
  const resumed = follow();
  const seen = text.length;
  await until("more lines", () => text.length > seen);

  await rig.expectSuccess(runs, ["succeeded"]);
  await resumed;
  const lines = text.split("\n").length - 2;
  expect(text).toBe(`${Array.from({ length: lines }, (_, index) => `línea ${index + 1}\n`).join("")}last\n`);
  expect(await command.ended).toMatchObject({ code: 0, stdout: text });
});
