import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Cluster } from "@millrace/testing/cluster";
import { scriptFlow, waitFor } from "@millrace/testing/flows";
import { millrace } from "@millrace/testing/millrace";
import { Rest } from "@millrace/testing/rest";
import { scratch, type TestScope, writeFiles } from "@millrace/testing/scratch";
import { SuiteScope } from "@millrace/testing/suite-scope";
import { until } from "@millrace/testing/until";
import { afterAll, beforeAll, expect, test } from "vitest";

const suite = new SuiteScope();
let cluster: Cluster;
let rest: Rest;

beforeAll(async () => {
  cluster = await Cluster.create(suite);
  rest = new Rest((await cluster.up()).url);
});
afterAll(suite.end);

const add = (name: string, flow: object) => writeFiles(cluster.flowsRoot, { [`${name}.yaml`]: JSON.stringify(flow) });
const remote = (context: TestScope, ...args: string[]) =>
  millrace(context, args, { env: { MILLRACE_URL: rest.url, MILLRACE_HOME: "/nowhere" } });
const json = async (context: TestScope, ...args: string[]) =>
  JSON.parse((await remote(context, ...args, "--json").ended).stdout);

test("start streams output and exits with the run's status; retry goes on with the earlier outputs", async (context) => {
  const go = join(scratch(context), "go");
  add("load", {
    params: "DAY=none",
    steps: [
      { name: "count", script: `echo counting >&2\n${waitFor(go)}\necho 12`, output: "ROW_COUNT" },
      { name: "store", command: `echo "storing $ROW_COUNT of $DAY"; rm ${go}.ok || exit 7` },
    ],
  });
  const start = remote(context, "start", "-r", "first", "load", "--", "DAY=two words");
  await start.says(/count \| counting/);
  writeFileSync(go, "");
  const { code, stderr } = await start.ended;
  expect(code).toBe(1);
  expect(stderr).toMatch(/step "store": exit code 7\n.*\| storing 12 of two words\n/);
  expect(stderr).toContain("To retry: millrace retry -r first load");

  writeFileSync(`${go}.ok`, "");
  expect(await remote(context, "retry", "-r", "first", "load").ended).toMatchObject({
    code: 0,
    stdout: "store | storing 12 of two words\n",
  });
  const [outputs, status, runs, logs] = await Promise.all(
    ["outputs", "status", "runs", "logs"].map((verb) => remote(context, verb, "load", "--json").ended),
  );
  expect(JSON.parse(outputs.stdout)).toMatchObject({ metadata: { dagRunId: "first" }, outputs: { rowCount: "12" } });
  expect(JSON.parse(status.stdout).status).toBe("succeeded");
  expect(JSON.parse(runs.stdout)).toMatchObject([{ chosenId: "first" }]);
  expect(
    logs.stdout
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line)),
  ).toContainEqual(expect.objectContaining({ step: "count", stream: "stderr" }));
  expect((await rest.get(`/runs/${JSON.parse(status.stdout).id}/outputs`)).outputs).toEqual({ rowCount: "12" });
});

test("Ctrl-C stops the run, and its handlers still run", async (context) => {
  const folder = scratch(context);
  add("long", {
    handlerOn: { abort: { command: `touch ${folder}/told` } },
    steps: [{ script: `echo begun\n${waitFor(`${folder}/never`)}` }],
  });
  const start = remote(context, "start", "long");
  await start.says(/begun/);
  expect((await start.signal("SIGINT")).code).toBe(130);
  expect((await rest.get("/runs?flowName=long")).runs).toMatchObject([{ state: "aborted" }]);
  expect(existsSync(join(folder, "told"))).toBe(true);
});

test("a script flow is enqueued, followed and listed", async (context) => {
  const go = join(scratch(context), "go");
  writeFiles(cluster.flowsRoot, scriptFlow("scripted", { work: `echo one; ${waitFor(go)}; echo two` }));
  expect((await remote(context, "enqueue", "scripted").ended).stdout).toMatch(/^Queued scripted as run/);
  const logs = remote(context, "logs", "-f", "scripted", "work");
  await logs.says(/one/);
  expect(await json(context, "workers")).toMatchObject([{ slots: 16, running: [{ stepName: "work" }] }]);
  writeFileSync(go, "");
  expect(await logs.ended).toMatchObject({ code: 0, stdout: "one\ntwo\n" });
  expect(await json(context, "flows")).toContainEqual(expect.objectContaining({ key: "scripted", kind: "script" }));
});

test("a run that waits for a person holds no slot, and goes on with the answer", async (context) => {
  const out = join(scratch(context), "out");
  add("release", {
    steps: [
      { id: "plan", run: "echo plan", approval: { prompt: "Go?", input: ["TICKET"], required: ["TICKET"] } },
      { id: "apply", depends: "plan", run: `echo "$TICKET" > ${out}` },
    ],
  });
  const waiting = async () => {
    const id = await rest.start("release");
    await until("the question", async () => (await rest.get(`/runs/${id}`)).state === "waiting");
    return id;
  };
  const id = await waiting();
  expect((await rest.get("/workers")).workers).toMatchObject([{ busySlots: 0 }]);
  expect(await remote(context, "approve", "release").ended).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("TICKET"),
  });
  expect((await remote(context, "approve", "release", "TICKET=a; $(id)").ended).code).toBe(0);
  expect((await rest.ended(id)).state).toBe("succeeded");
  expect(readFileSync(out, "utf8")).toBe("a; $(id)\n");

  const second = await waiting();
  await rest.post(`/runs/${second}/steps/plan/reject`, { reason: "not on a Friday" });
  expect(await rest.ended(second)).toMatchObject({ status: "failed", state: "rejected" });
});

test("typed parameters are checked before a run is recorded", async () => {
  add("typed", {
    params: [{ name: "copies", type: "integer", maximum: 9, required: true }],
    steps: [{ run: "echo ${params.copies}" }],
  });
  for (const params of [{}, { copies: 10 }, '{"copies": "many"}'])
    expect(await rest.send("POST", "/flows/typed/runs", { params })).toMatchObject({
      status: 400,
      body: { error: expect.stringContaining("copies") },
    });
  expect((await rest.send("POST", "/flows/typed/runs", { params: '{"copies": 2' })).status).toBe(400);
  expect((await rest.get("/runs?flowName=typed")).runs).toEqual([]);
  expect((await rest.run("typed", { params: '{"copies": 2}' })).state).toBe("succeeded");
});

test("a value arrives unchanged by the command line, the API, the queue, a retry and a child", async (context) => {
  const folder = scratch(context);
  const value = "two  words \"q\" 'q' a=b $HOME ${HOME} `id` \\n \\\nsecond line ü";
  add("relay-child", { steps: [{ command: `printf '%s\\0' "$TEXT" >> ${folder}/out; rm ${folder}/ok` }] });
  add("relay", { params: "TEXT=none", steps: [{ call: "relay-child", params: "TEXT=${TEXT}" }] });
  const ways = [
    () => remote(context, "start", "relay", "--", `TEXT=${value}`).ended,
    () => rest.run("relay", { params: { TEXT: value }, enqueue: true }),
    () => remote(context, "retry", "relay").ended,
  ];
  for (const way of ways) await way();
  expect(readFileSync(join(folder, "out"), "utf8")).toBe(`${value}\0`.repeat(3));
});

test("an API that is not there gets one line", async (context) => {
  const { code, stderr } = await millrace(context, ["runs"], { env: { MILLRACE_URL: `${rest.url}/elsewhere` } }).ended;
  expect([code, stderr]).toEqual([1, expect.stringMatching(/^millrace: [^\n]*\n$/)]);
});
