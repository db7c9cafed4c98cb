import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { Cluster } from "@millrace/testing/cluster";
import { scriptFlow, waitFor } from "@millrace/testing/flows";
import { millrace } from "@millrace/testing/millrace";
import { Rest } from "@millrace/testing/rest";
import { scratch } from "@millrace/testing/scratch";
import { SuiteScope } from "@millrace/testing/suite-scope";
import { until } from "@millrace/testing/until";
import { afterAll, beforeAll, describe, expect, test } from "vitest";

const step = (name: string, command: string, more = "") =>
  `  - name: ${name}\n    command: ${JSON.stringify(command)}\n${more}`;

describe("on one server", () => {
  const suite = new SuiteScope();
  const gates = scratch(suite);
  const open = (gate: string) => writeFileSync(join(gates, gate), "");
  const held = (name: string, gate: string, more = "") =>
    `  - name: ${name}\n    command: sh\n    script: |\n      ${waitFor(join(gates, gate))}\n${more}`;
  const flows = {
    "line.yaml": `maxActiveRuns: 1\nsteps:\n${held("work", "line")}`,
    ...scriptFlow("scripted", { work: waitFor(join(gates, "scripted")) }),
    "scripted/flow.yaml": "queue: one\ntags: [nightly]\ndescription: In a queue\n",
    "parent.yaml": `queue: family\nsteps:\n  - name: call\n    run: child\n    parallel: [1, 2]\n`,
    "child.yaml": `queue: family\nsteps:\n${step("work", "true")}`,
    "waits.yaml": `steps:\n${held("first", "waits")}${step("second", "true", "    depends: [first]\n")}`,
    "hog.yaml": `steps:\n${held("work", "hog")}`,
    "flaky.yaml": `steps:\n${step("work", "false", "    retryPolicy: {limit: 1, intervalSec: 3600}\n")}`,
    "gpu.yaml": `workerSelector: {gpu: "yes"}\nsteps:\n${step("work", "true")}`,
  };
  let cluster: Cluster;
  let rest: Rest;
  beforeAll(async () => {
    const env = { MILLRACE_QUEUE_LIMITS: "one=1,family=1", MILLRACE_SLOTS: "2" };
    cluster = await Cluster.create(suite, { flows, env });
    rest = new Rest((await cluster.up()).url);
  });
  afterAll(suite.end);

  const state = async (id: string) => (await rest.get(`/runs/${id}`)).state;
  const running = (id: string) => until("the run to start", async () => (await state(id)) === "running");
  const waiting = (id: string, reason: string) =>
    until(`a wait for ${reason}`, async () => {
      const run = await rest.get(`/runs/${id}`);
      return run.waiting?.reason === reason && run.waiting;
    });

  test("runs go first in, first out, and one that waits can be taken out or cancelled", async () => {
    const first = await rest.start("line");
    await running(first);
    const [taken, second, cancelled] = [await rest.start("line"), await rest.start("line"), await rest.start("line")];
    const third = JSON.parse((await cluster.command(["enqueue", "line", "--json"])).stdout).id;
    expect(await waiting(third, "queue")).toMatchObject({ queue: "line", position: 4 });

    expect((await cluster.command(["dequeue", "line"])).stdout).toContain(taken);
    await rest.post(`/runs/${cancelled}/abort`);
    expect((await cluster.command(["status", "line"])).stdout).toContain(
      'number 2 in the queue "line", where 1 of 1 places are taken',
    );
    expect((await rest.get("/queues")).queues).toMatchObject([
      { name: "family", limit: 1, active: [] },
      { name: "line", limit: 1, active: [{ id: first }], waiting: [{ id: second }, { id: third }] },
      { name: "one", limit: 1, active: [] },
    ]);
    expect((await cluster.command(["queues", "line"])).stdout).toMatch(new RegExp(`active +${first}.*\n1 +${second}`));

    await rest.post(`/runs/${taken}/retry`);
    open("line");
    const runs = await Promise.all([first, second, third, taken].map((id) => rest.ended(id)));
    for (const [index, run] of runs.slice(1).entries())
      expect(run.startedAt).toBeGreaterThanOrEqual(runs[index].completedAt);
    expect([...runs.map((run) => run.state), await state(cancelled)].join(" ")).toBe(
      "succeeded succeeded succeeded succeeded aborted",
    );
  });

  test("a script flow takes its queue from flow.yaml, and a one-shot start waits its turn and says so", async (test) => {
    expect((await rest.get("/flows")).flows).toContainEqual(
      expect.objectContaining({ name: "scripted", tags: ["nightly"], description: "In a queue" }),
    );
    await running(await rest.start("scripted"));
    const command = millrace(test, ["start", "scripted"], { env: cluster.env });
    await command.says(/number 1 in the queue "one"/);
    open("scripted");
    expect((await command.ended).code).toBe(0);
  });

  test("children do not wait behind their parent", async () => {
    const runs = await Promise.all([rest.run("parent"), rest.run("parent")]);
    expect(runs.map((run) => run.state)).toEqual(["succeeded", "succeeded"]);
  });

  test("whatever has not started says why", async () => {
    const flaky = await rest.start("flaky");
    expect((await waiting(flaky, "retry")).until).toBeGreaterThan(Date.now() + 3_000_000);
    expect((await waiting(await rest.start("gpu"), "no_worker")).message).toBe("no live worker has the labels gpu=yes");

    const [waits, hog] = [await rest.start("waits"), await rest.start("hog")];
    await until("both slots to be taken", async () =>
      (await rest.get("/workers")).workers.some(({ busySlots }) => busySlots === 2),
    );
    expect((await rest.step(waits, "second")).waiting).toEqual({
      reason: "dependency",
      message: 'waiting for "first"',
    });
    const last = await rest.start("child");
    expect((await waiting(last, "no_slot")).message).toBe("no free slot");
    expect((await cluster.command(["status", "waits"])).stdout).toMatch(/second.*waiting for "first"/);
    for (const gate of ["waits", "hog"]) open(gate);
    for (const id of [waits, hog, last]) expect((await rest.ended(id)).waiting).toBeUndefined();
  });
});
