import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { Cluster } from "@millrace/testing/cluster";
import { connectTo } from "@millrace/testing/database";
import { scriptFlow, waitFor } from "@millrace/testing/flows";
import { millrace } from "@millrace/testing/millrace";
import { Rest } from "@millrace/testing/rest";
import { scratch } from "@millrace/testing/scratch";
import { SuiteScope } from "@millrace/testing/suite-scope";
import { until } from "@millrace/testing/until";
import { afterAll, beforeAll, describe, expect, test } from "vitest";

const step = (name: string, command: string, more = "") =>
  `  - name: ${name}\n    command: ${JSON.stringify(command)}\n${more}`;

/** Notes the number of active runs at each admission, where no poll could miss one. */
const WATCH_ADMISSIONS = `create table admissions (number serial, run_id uuid, active int);
  create function note_admission() returns trigger language plpgsql as $$ begin
    perform pg_advisory_xact_lock(1);
    insert into admissions (run_id, active)
      select new.id, count(*) from millrace.runs where admitted and ended_at is null;
    return null;
  end $$;
  create trigger admitted after update on millrace.runs for each row
    when (new.admitted and not old.admitted) execute function note_admission();`;

test("200 triggers through two APIs into a queue of 3 never have more active, while workers are killed", {
  timeout: 300_000,
}, async (test) => {
  const flow = `queue: narrow\nsteps:\n${step("work", "sleep 0.02")}`;
  const cluster = await Cluster.create(test, {
    flows: { "a.yaml": flow, "b.yaml": flow },
    env: { MILLRACE_QUEUE_LIMITS: "narrow=3", MILLRACE_HEARTBEAT_MS: "500", MILLRACE_LEASE_MS: "3000" },
  });
  const apis = (await Promise.all([cluster.api(), cluster.api()])).map(({ url }) => new Rest(url));
  let worker = await cluster.worker();
  const sql = connectTo(cluster.databaseUrl);
  test.onTestFinished(() => sql.end());
  await sql.unsafe(WATCH_ADMISSIONS);
  const ended = async () => (await sql`select from millrace.runs where ended_at is not null`).length;

  const triggers = Promise.all(
    Array.from({ length: 200 }, (_, n) => apis[n % 2]?.start(n % 3 ? "a" : "b", { enqueue: n % 5 === 0 })),
  );
  for (const mark of [5, 80]) {
    await until(`${mark} ends`, async () => (await ended()) >= mark);
    await worker.process.signal("SIGKILL");
    worker = await cluster.worker();
  }
  await triggers;
  await until("every run to end", async () => (await ended()) === 200, 240_000);

  const [seen] = await sql`select count(distinct run_id)::int as runs, max(active) as most from admissions`;
  expect(seen).toEqual({ runs: 200, most: 3 });
  expect(await sql`select status from millrace.runs where status <> 'succeeded'`).toEqual([]);
});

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
