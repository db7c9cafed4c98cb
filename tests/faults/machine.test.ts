import { execFileSync, spawnSync } from "node:child_process";
import { mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { scriptFlow } from "@millrace/testing/flows";
import { MILLRACE, Running } from "@millrace/testing/millrace";
import { scratch } from "@millrace/testing/scratch";
import { until } from "@millrace/testing/until";
import { expect, type TestContext, test } from "vitest";
import { chain, kinds } from "./flows.ts";
import { LONG_LEASE, Rig, untilReadiness } from "./rig.ts";

/** A worker in namespaces of its own, after some shell code has run there. */
async function unsharedWorker(context: TestContext, rig: Rig, flags: string[], before: string, env: object) {
  context.skip(spawnSync("unshare", ["-r", ...flags, "true"]).status !== 0, "needs Linux with user namespaces");
  const args = ["-r", ...flags, "sh", "-ec", `${before}; exec "$@"`, "sh", process.execPath, MILLRACE, "worker"];
  const running = new Running("unshare", args, { env: { ...rig.cluster.env, MILLRACE_URL: rig.rest.url, ...env } });
  context.onTestFinished(async () => void (await running.signal("SIGKILL")));
  return { process: running, url: await running.says(/"url":"([^"]+)"/) };
}

/** Starts a run of each kind, sees that the worker fails none of their steps, and that they succeed once it is mended. */
async function expectToWait(rig: Rig, worker: { url: string }, reason: string, mend: () => unknown) {
  const runs = [];
  for (const flow of kinds) runs.push({ flow, id: await rig.rest.start(flow, chain()) });
  expect((await untilReadiness(worker, 503)).reason).toContain(reason);
  const shown = async () => (await rig.rest.get("/workers")).workers.some(({ fault }) => fault?.includes(reason));
  await until("the fault to be shown", shown);
  expect(rig.tries("script", "before").length + rig.tries("yaml", "before").length).toBe(0);
  await mend();
  await rig.expectSuccess(runs, ["succeeded"]);
}

test.concurrent("a step that fills the log disk fails and says so, and the worker takes no more until there is room", async (context) => {
  const rig = await Rig.create(context, { env: LONG_LEASE, flows: () => scriptFlow("flood", { flood: "yes" }) });
  await rig.api();
  const logs = scratch(context);
  const worker = await unsharedWorker(context, rig, ["-m"], `mount -t tmpfs -o size=2m logs ${logs}`, {
    MILLRACE_LOG_DIR: logs,
  });
  const id = await rig.rest.start("flood");
  await until("its end", async () => (await rig.rest.send("GET", `/steps/flood?runId=${id}`)).body.completedAt);
  const { error } = await rig.rest.step(id, "flood");
  expect(error).toEqual({
    reason: "log_failed",
    message: expect.stringMatching(/^cannot write to .*flood\.1\.out: the disk is full$/),
  });
  await expectToWait(rig, worker, "MILLRACE_LOG_DIR", () =>
    rmSync(`/proc/${worker.process.child.pid}/root${logs}/flood`, { recursive: true }),
  );
});

test.concurrent("a worker whose flows volume is missing or empty is not ready, and fails nothing", async (context) => {
  const rig = await Rig.create(context, { env: LONG_LEASE });
  await rig.api();
  const { flowsRoot } = rig.cluster;
  const worker = await unsharedWorker(context, rig, ["-m"], `mount -t tmpfs empty ${flowsRoot}`, {});
  const mount = () =>
    execFileSync("cp", ["-R", `${flowsRoot}/.`, `/proc/${worker.process.child.pid}/root${flowsRoot}`]);
  await expectToWait(rig, worker, "mount the flows volume", async () => {
    worker.process.child.kill("SIGSTOP");
    mount();
    worker.process.child.kill("SIGCONT");
  });

  renameSync(flowsRoot, `${flowsRoot}.away`);
  context.onTestFinished(() => renameSync(`${flowsRoot}.away`, flowsRoot));
  expect((await untilReadiness(worker, 503)).reason).toContain(`${flowsRoot} is missing`);
});

test.concurrent("a worker does not start with a folder that it cannot write to, and waits if it loses one", async (context) => {
  const rig = await Rig.create(context, { env: LONG_LEASE });
  await rig.api();
  const data = join(scratch(context), "data");
  const block = () => writeFileSync(data, "a file, which stops root too");
  block();
  const { code, stderr } = await rig.cluster.command(["worker"], { MILLRACE_DATA_DIR: data });
  expect([code, stderr]).toEqual([
    1,
    expect.stringContaining(`user ${process.getuid?.()} cannot write to ${data}/runs`),
  ]);

  rmSync(data);
  const worker = await rig.worker({ MILLRACE_DATA_DIR: data });
  worker.process.child.kill("SIGSTOP");
  rmSync(data, { recursive: true });
  block();
  worker.process.child.kill("SIGCONT");
  await untilReadiness(worker, 503);
  await expectToWait(rig, worker, "MILLRACE_DATA_DIR", () => rmSync(data));
});

test.concurrent("runs leave nothing behind in a worker that is a container's first process", async (context) => {
  const TMPDIR = join(scratch(context), "tmp");
  mkdirSync(TMPDIR);
  const rig = await Rig.create(context, {
    flows: () => ({ "orphan.yaml": "steps:\n  - run: sh -c '(true &); true'\n" }),
    env: { ...LONG_LEASE, MILLRACE_DATABASE_CONNECTIONS: "1" },
  });
  const api = await rig.api();
  const worker = await unsharedWorker(context, rig, ["--pid", "--fork", "--kill-child", "--mount-proc"], "true", {
    TMPDIR,
  });
  const childrenOf = (pid: unknown) =>
    readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8").split(" ").filter(Boolean);
  const [pid] = childrenOf(worker.process.child.pid);
  const series = async ({ url }: { url: string }) =>
    (await (await fetch(`${url}/metrics`)).text()).match(/^millrace_(?!.*code="503").*(?= )/gm);
  const holdings = async () => ({
    children: childrenOf(pid).length,
    temporary: readdirSync(TMPDIR, { recursive: true }).filter((name) => !name.includes("/pipe-")),
    tickets: await rig.query("select id from graphile_worker._private_jobs where is_available"),
    routes: await rig.query("select identifier from graphile_worker._private_tasks order by 1"),
    series: [await series(api), await series(worker)],
  });
  const round = async (number: number) => {
    for (const { state } of await Promise.all([...kinds, "orphan"].map((flow) => rig.rest.run(flow, chain()))))
      expect(state).toBe("succeeded");
    await fetch(`${api.url}/api/v1/unknown-${number}`);
    await series(api);
  };
  const openFiles = () => readdirSync(`/proc/${pid}/fd`).length;

  rig.open();
  await round(0);
  const [first, files] = [await holdings(), openFiles()];
  for (let number = 1; number <= 12; number++) await round(number);
  expect(await holdings()).toEqual(first);
  expect(readdirSync(TMPDIR, { recursive: true }).length, "pipes are used again").toBeLessThan(70);
  // A pool may have opened a connection more.
  expect(openFiles()).toBeLessThan(files + 6);
  expect(worker.process.stderr).toBe("");
});
