import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { limitSetting, defaultLimits as limits } from "@millrace/model";
import { Cluster, type Server } from "@millrace/testing/cluster";
import { connectTo } from "@millrace/testing/database";
import { scriptFlow } from "@millrace/testing/flows";
import { ROOT } from "@millrace/testing/millrace";
import { Rest } from "@millrace/testing/rest";
import { writeFiles } from "@millrace/testing/scratch";
import { SuiteScope } from "@millrace/testing/suite-scope";
import type { Sql } from "postgres";
import { afterAll, afterEach, beforeAll, expect, test } from "vitest";
import { send } from "./support.ts";

// Every limit is at its default, but for the two that would take minutes to reach.
const STEPS_PER_RUN = limits.stepsPerStage + 10;
const CHILD_DEPTH = 3;
const STEP = "steps:\n  - name: a\n    command: 'true'\n";
const suite = new SuiteScope();
let cluster: Cluster;
let api: Server;
let rest: Rest;
let sql: Sql;

beforeAll(async () => {
  const flows = { "plain.yaml": STEP, ...scriptFlow("script", { one: "true" }) };
  const env = { MILLRACE_MAX_STEPS_PER_RUN: String(STEPS_PER_RUN), MILLRACE_MAX_CHILD_DEPTH: String(CHILD_DEPTH) };
  cluster = await Cluster.create(suite, { flows, env });
  api = await cluster.api({
    NODE_OPTIONS: "--max-old-space-size=256",
    // A transaction may idle for half a lease, and on a busy machine the largest stage takes longer than the usual one.
    MILLRACE_LEASE_MS: "120000",
  });
  rest = new Rest(api.url);
  sql = connectTo(cluster.databaseUrl);
  suite.onTestFinished(() => sql.end());
});
afterEach(() => expect(api.process.isAlive, api.process.stderr).toBe(true));
afterAll(suite.end);

const counts = () =>
  sql`select (select count(*) from millrace.runs) as runs, (select count(*) from millrace.steps) as steps,
    (select count(*) from millrace.audit) as entries`;

async function refused(request, status, message) {
  const before = await counts();
  const answer = await request();
  expect([answer.status, answer.body.error.message ?? answer.body.error]).toEqual([
    status,
    expect.stringMatching(message),
  ]);
  expect(await counts()).toEqual(before);
}

/** `request(limit)` is taken, and one more is refused with the limit's value and setting. */
async function atAndOver(name, request, status = 400, limit = limits[name]) {
  await refused(
    () => request(limit + 1),
    status,
    new RegExp(`the limit is ${limits[name]}; raise it with ${limitSetting(name)}\\b`),
  );
  const taken = await request(limit);
  expect(taken.status, taken.body.error).toBeLessThan(300);
  return taken.body;
}

/** No worker runs yet, so what is left must not wait for one. */
afterEach(async () => {
  for (const { id } of await sql`select id from millrace.runs where ended_at is null`)
    await rest.post(`/runs/${id}/abort`, { force: true });
});

const start = (body, flow = "plain") => rest.send("POST", `/flows/${flow}/runs`, body);

let files = 0;
function startText(text) {
  files += 1;
  writeFileSync(join(cluster.flowsRoot, `file${files}.yaml`), text);
  return start({}, `file${files}`);
}

const padded = (bytes, before, after, filler = "x") =>
  before + "".padEnd(bytes - before.length - after.length, filler) + after;
const repeated = (count, item) => Array.from({ length: count }, (_, index) => item(index));
const stage = (name, count, final = false) => ({
  stage: name,
  final,
  steps: repeated(count, (index) => ({ id: `${name}${index}`, name: "one" })),
});

test("the manual's table has every limit", () => {
  const page = readFileSync(join(ROOT, "docs/security.md"), "utf8");
  const rows = Array.from(page.matchAll(/\| +([\d,]+) \| `(\w+)`/g), ([, value, name]) => [
    name,
    Number(value.replaceAll(",", "")),
  ]);
  const wanted = Object.entries(limits).map(([name, value]) => [limitSetting(name), value]);
  expect(rows.sort()).toEqual(wanted.sort());
});

test("a request's size", async () => {
  await atAndOver("requestBytes", (bytes) => start(padded(bytes, '{"input":"', '"}')), 413);
});

test("the values in a request, of the kind that takes most memory", async () => {
  // Each {} counts twice.
  const body = (values) => `{"input":[${"{},".repeat((values - 4) >> 1)}${values % 2 ? "0," : ""}0,0]}`;
  await atAndOver("requestValues", (values) => start(body(values)), 413);
  await refused(() => start(`{"input":[${"{},".repeat(3_400_000)}0]}`), 413, /MILLRACE_MAX_REQUEST_VALUES/);
  const form = { "content-type": "application/x-www-form-urlencoded" };
  await refused(() => rest.send("POST", "/runs", "a&".repeat(5_000_000), form), 413, /MILLRACE_MAX_REQUEST_VALUES/);
  await refused(() => start(`{"input":${"[".repeat(500)}${"]".repeat(500)}}`), 400, /more than 500 levels/);
  expect((await start(`{"input":${"[".repeat(499)}${"]".repeat(499)}}`)).status).toBe(201);
});

test("a request in which every item is faulty", async () => {
  const id = await rest.start("script");
  const post = (steps) => () => rest.send("POST", `/runs/${id}/steps`, { stage: "s", final: true, steps });
  const faultyNames = Object.fromEntries(repeated(490_000, (index) => [index, 0]));
  await refused(post(repeated(490_000, () => ({}))), 400, /steps\[0\]\.id/);
  await refused(post([{ id: "a", name: "one", env: faultyNames }]), 400, /env: must not have more than 10000/);
  await refused(post(repeated(100_000, () => ({ id: "", name: "", maxRetries: -1 }))), 400, /maxRetries/);
  const args = repeated(990_000, () => 0);
  await refused(
    () => send(`${api.url}/trpc/runs.start`, { body: { flow: "plain", params: { args } } }),
    400,
    /args\[0\]/,
  );
  await refused(
    () =>
      rest.send("POST", `/runs/${id}/steps/a/approve`, {
        values: Object.fromEntries(repeated(20_000, (index) => [index, null])),
      }),
    400,
    /values: must not have more than 10000/,
  );
});

test("parameters", async () => {
  await atAndOver("paramsBytes", (bytes) => start({ params: padded(bytes, "A=", "") }));
  await atAndOver("params", (count) => start({ params: "a ".repeat(count) }));
  await refused(() => start({ params: "a ".repeat(1_500_000) }), 400, /MILLRACE_MAX_PARAMS_BYTES/);
  await refused(() => start({ params: "a ".repeat(500_000) }), 400, /MILLRACE_MAX_PARAMS\b/);
  // Were each quote's end looked for, this would take many minutes.
  await refused(() => start({ params: `"${'\\"'.repeat(500_000)}` }), 400, /never closed/);
});

test("steps in a stage and in a run, and a page of them", async () => {
  const id = await rest.start("script");
  const post = (body) => rest.send("POST", `/runs/${id}/steps`, body);
  await atAndOver("stepsPerStage", (count) => post(stage("a", count)));
  await refused(
    () => post(stage("b", 11)),
    400,
    new RegExp(`the limit is ${STEPS_PER_RUN}; .* MILLRACE_MAX_STEPS_PER_RUN`),
  );
  expect((await post(stage("b", 9))).status).toBe(201);
  const page = async (limit) => (await rest.get(`/runs/${id}/steps?limit=${limit}`)).steps.length;
  expect([await page(999), await page(1001)]).toEqual([999, 1000]);
});

test("a step's fields", async () => {
  const id = await rest.start("script");
  await rest.post(`/runs/${id}/steps`, stage("a", 1));
  const post = (bytes) =>
    rest.send("POST", `/runs/${id}/steps/a0/fields`, `{"fields":${padded(bytes, '{"a":"', '"}')}}`);
  await atAndOver("fieldsBytes", post);
});

test("a flow file's size", async () => {
  await atAndOver("flowFileBytes", (bytes) => startText(padded(bytes, `${STEP}#`, "\n")));
  await refused(
    () => startText(padded(limits.flowFileBytes, `${STEP}tags: [ `, "]\n", "a,")),
    400,
    /MILLRACE_MAX_YAML_NODES/,
  );
});

const inContainer = (data) =>
  `steps:\n  - name: a\n    executor: {type: docker, config: {image: x, container: {labels: ${data}}}}\n`;

test("YAML nesting", async () => {
  // The file, its steps, the step, its executor, its config and its container are six levels.
  const nested = (depth) => inContainer(`${"[".repeat(depth - 6)}${"]".repeat(depth - 6)}`);
  await atAndOver("yamlDepth", (depth) => startText(nested(depth)));
  await refused(() => startText(nested(100_000)), 400, /MILLRACE_MAX_YAML_DEPTH/);
});

test("YAML aliases", async () => {
  const hundreds = (count) => inContainer(`[&a [${repeated(99, () => "x")}], ${repeated(count - 1, () => "*a")}]`);
  await atAndOver("yamlNodes", (count) => startText(hundreds(count)), 400, limits.yamlNodes / 100 - 1);
  const levels = repeated(30, (level) => `&l${level + 1} [${repeated(9, () => `*l${level}`)}]`);
  await refused(() => startText(inContainer(`[&l0 x, ${levels}]`)), 400, /MILLRACE_MAX_YAML_NODES/);
});

test("parallel items", async () => {
  const text = (count) => `steps:\n  - name: a\n    call: plain\n    parallel: [${repeated(count, String)}]\n`;
  await atAndOver("parallelItems", (count) => startText(text(count)));
});

test("a regular expression takes linear time", async () => {
  const text = `params:\n  - name: WORD\n    type: string\n    pattern: "^(a+)+$"\n${STEP}`;
  writeFiles(cluster.flowsRoot, { "pattern.yaml": text });
  await refused(() => start({ params: { WORD: `${"a".repeat(10_000)}!` } }, "pattern"), 400, /WORD/);
  expect((await start({ params: { WORD: "a".repeat(10_000) } }, "pattern")).status).toBe(201);
});

test("levels of child runs", async () => {
  const chain = repeated(CHILD_DEPTH + 2, (level) => [
    `level${level}.yaml`,
    level === 0 ? STEP : `steps:\n  - name: a\n    call: level${level - 1}\n`,
  ]);
  writeFiles(cluster.flowsRoot, Object.fromEntries(chain));
  await cluster.worker();
  const [at, over] = await Promise.all([rest.run(`level${CHILD_DEPTH}`), rest.run(`level${CHILD_DEPTH + 1}`)]);
  expect([at.state, over.state]).toEqual(["succeeded", "failed"]);
  expect(JSON.stringify(await rest.step(over.id, "a"))).toContain(
    `the limit is ${CHILD_DEPTH}; raise it with MILLRACE_MAX_CHILD_DEPTH`,
  );
});
