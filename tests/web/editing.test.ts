import { chmodSync, existsSync, lstatSync, readdirSync, readFileSync, statSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { Cluster } from "@millrace/testing/cluster";
import { scriptFlow } from "@millrace/testing/flows";
import { Rest } from "@millrace/testing/rest";
import { scratch, writeFiles } from "@millrace/testing/scratch";
import { SuiteScope } from "@millrace/testing/suite-scope";
import { afterAll, beforeAll, expect, test } from "vitest";

// The API under the editor, on two replicas.

const FLOW = "steps:\n  - run: echo one\n";
const suite = new SuiteScope();
let root: string;
let one: string;
let two: string;

beforeAll(async () => {
  const cluster = await Cluster.create(suite);
  root = cluster.flowsRoot;
  const [first, second] = await Promise.all([cluster.api(), cluster.api({ MILLRACE_HEADLESS: "true" })]);
  [one, two] = [first.url, second.url];
});
afterAll(suite.end);

async function call(path: string, input: object, url = one) {
  const response = await fetch(`${url}/trpc/${path}`, { method: "POST", body: JSON.stringify(input) });
  const { result, error } = JSON.parse(await response.text());
  return { status: response.status, data: result?.data, message: error?.message };
}

async function save(address: object, text: string) {
  const { data } = await call("editor.read", address);
  return call("editor.save", { ...address, text, version: data.version });
}

const textOf = (name: string) => readFileSync(join(root, name), "utf8");

test("of many saves from one version, on two replicas, exactly one goes through", async () => {
  writeFiles(root, { "raced.yaml": FLOW });
  const { version } = (await call("editor.read", { flow: "raced" })).data;
  const texts = Array.from({ length: 8 }, (_, n) => `${FLOW}# ${n}\n`);
  const saves = await Promise.all(
    texts.map((text, n) => call("editor.save", { flow: "raced", text, version }, n % 2 ? one : two)),
  );
  expect(saves.map(({ status }) => status).sort()).toEqual([200, ...Array(7).fill(409)]);
  expect(textOf("raced.yaml")).toBe(texts[saves.findIndex(({ status }) => status === 200)]);
  expect(readdirSync(root).filter((name) => name.startsWith("."))).toEqual([]);
});

test("a save keeps a script executable, YAML's line ends, and a link", async () => {
  writeFiles(root, {
    ...scriptFlow("kept", { a: "true" }),
    "dos.yaml": FLOW.replaceAll("\n", "\r\n"),
    ".data/real.yaml": FLOW,
  });
  symlinkSync(".data/real.yaml", join(root, "linked.yaml"));
  await save({ flow: "kept", file: "steps/a/step.sh" }, "#!/bin/sh\n");
  await save({ flow: "dos" }, "a\nb\n");
  await save({ flow: "linked" }, "new");
  expect(["kept/steps/a/step.sh", "dos.yaml", ".data/real.yaml"].map(textOf)).toEqual([
    "#!/bin/sh\n",
    "a\r\nb\r\n",
    "new",
  ]);
  expect(statSync(join(root, "kept/steps/a/step.sh")).mode & 0o100).toBe(0o100);
  expect(lstatSync(join(root, "linked.yaml")).isSymbolicLink()).toBe(true);
});

test("a file that is read-only, or lies outside the flows folder, says so and is not saved", async (context) => {
  const outside = join(scratch(context, { "far.yaml": FLOW }), "far.yaml");
  symlinkSync(outside, join(root, "far.yaml"));
  writeFiles(root, { "locked.yaml": FLOW });
  chmodSync(join(root, "locked.yaml"), 0o444);
  for (const [flow, why] of [
    ["far", /leaves the flows folder/],
    ["locked", /read-only|may not write/],
  ] as const) {
    expect((await call("editor.read", { flow })).data.readOnly).toMatch(why);
    expect(await save({ flow }, "changed")).toMatchObject({ status: 409, message: expect.stringMatching(why) });
    expect(textOf(`${flow}.yaml`)).toBe(FLOW);
  }
  await call("editor.delete", { flow: "far" });
  expect([existsSync(join(root, "far.yaml")), existsSync(outside)]).toEqual([false, true]);
});

test("only a script flow's code is shown", async () => {
  writeFiles(root, {
    ...scriptFlow("coded", { a: "true" }),
    "coded/.env": "A=1",
    "coded/key.pem": "k",
    "coded/lib.sh": "",
    "beside.yaml": FLOW,
  });
  expect((await call("editor.files", { flow: "coded" })).data).toEqual(["flow.sh", "lib.sh", "steps/a/step.sh"]);
  for (const file of [".env", "key.pem", "../beside.yaml"])
    expect((await call("editor.read", { flow: "coded", file })).status).toBe(404);
});

test("a name that is taken, or is no plain name, makes and moves nothing", async () => {
  writeFiles(root, { "taken.yml": FLOW, "mover.yaml": FLOW });
  const before = readdirSync(root);
  const refused = {
    "../up": 400,
    "a/b": 400,
    ".hidden": 400,
    " ": 400,
    "a\0b": 400,
    ["x".repeat(300)]: 400,
    taken: 409,
    "TAKEN.yaml": 409,
  };
  for (const [name, status] of Object.entries(refused)) {
    expect((await call("editor.create", { flow: name, kind: "declared" })).status, name).toBe(status);
    expect((await call("editor.rename", { flow: "mover", to: name })).status, name).toBe(status);
  }
  expect(readdirSync(root)).toEqual(before);
});

test("a rename waits for active runs, and takes history and suspension along", async () => {
  writeFiles(root, { "old.yaml": FLOW });
  const id = await new Rest(one).start("old");
  await call("schedules.suspend", { flow: "old", suspended: true });
  expect((await call("editor.rename", { flow: "old", to: "new" })).message).toMatch(/has an active run/);
  expect((await call("editor.delete", { flow: "old" })).message).toMatch(/has an active run/);
  await call("runs.stop", { id });

  expect((await call("editor.rename", { flow: "old", to: "new" })).data).toBe("new");
  expect((await call("runs.list", { flow: "new" })).data).toMatchObject({ total: 1, runs: [{ id, flowKey: "new" }] });
  expect((await call("runs.list", { flow: "old" })).data.total).toBe(0);
  expect((await call("schedules.list", {})).data).toMatchObject([{ flow: "new", suspended: true }]);
});

test("the list of flows gets the last run of each", async () => {
  writeFiles(root, { "busy-a.yaml": FLOW, "busy-b.yaml": FLOW, "busy-c.yaml": FLOW });
  const lastIds = new Map<string, string>();
  for (const flow of ["busy-b", "busy-a", "busy-c", "busy-b"]) lastIds.set(flow, await new Rest(one).start(flow));
  const { last, active } = (await call("ui.activity", {})).data;
  for (const [flowName, id] of lastIds) expect(last).toContainEqual(expect.objectContaining({ flowName, id }));
  expect(active).toContainEqual({ flowKey: "busy-b", flowName: "busy-b", count: 2 });
});

test("events on one replica tell of a change made on another", async () => {
  writeFiles(root, { "watched.yaml": FLOW });
  const id = await new Rest(one).start("watched");
  const { body } = await fetch(`${two}/api/v1/events?topics=runs,run:${id}`);
  let [text, isStopped] = ["", false];
  for await (const chunk of body ?? []) {
    text += Buffer.from(chunk).toString();
    const counts = ["runs", `run:${id}`].map((topic) => text.split(`"topic":"${topic}"`).length - 1);
    if (Math.min(...counts) > 1) break;
    if (Math.min(...counts) === 1) isStopped ||= (await call("runs.stop", { id })).status === 200;
  }
  expect(isStopped).toBe(true);
  expect(text.match(/event: change/g)?.length).toBeGreaterThanOrEqual(4);
  expect((await fetch(`${two}/api/v1/events?topics=weather`)).status).toBe(400);
});

test("pages are served unless the API is headless, and assets only by their own names", async () => {
  const statuses = [`${one}/runs/x`, `${two}/runs/x`, `${one}/assets/..%2F..%2Fmillrace.js`].map(
    async (url) => (await fetch(url)).status,
  );
  expect(await Promise.all(statuses)).toEqual([200, 404, 404]);
});
