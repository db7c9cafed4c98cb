import { chmodSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Cluster, type Server } from "@millrace/testing/cluster";
import { scriptFlow, waitFor } from "@millrace/testing/flows";
import { Rest } from "@millrace/testing/rest";
import { scratch, writeFiles } from "@millrace/testing/scratch";
import { SuiteScope } from "@millrace/testing/suite-scope";
import { until } from "@millrace/testing/until";
import { afterAll, beforeAll, describe, expect, test } from "vitest";

const suite = new SuiteScope();
let cluster: Cluster;
let servers: Server[];
let rest: Rest;
let other: Rest;

beforeAll(async () => {
  cluster = await Cluster.create(suite, { flows: scriptFlow("plain", { hello: "echo hello" }) });
  const [first, second, worker] = await Promise.all([cluster.api(), cluster.api(), cluster.worker()]);
  servers = [first, worker];
  [rest, other] = [new Rest(first.url), new Rest(second.url)];
});
afterAll(suite.end);

const add = (name: string, steps: Record<string, string>) => writeFiles(cluster.flowsRoot, scriptFlow(name, steps));

describe("attempts", () => {
  test("each has its own result and logs", async (context) => {
    const mark = join(scratch(context), "tried");
    add("flaky", {
      work: `if [ -e ${mark} ]; then echo second; else touch ${mark}; echo first; echo why >&2; exit 3; fi`,
    });
    const { id } = await rest.run("flaky", { input: { steps: [{ id: "work", name: "work", maxRetries: 1 }] } });
    expect(await rest.attempts(id, "work")).toMatchObject([
      { number: 1, status: "failed", exitCode: 3 },
      { number: 2, status: "succeeded", exitCode: 0 },
    ]);
    const log = (path: string) => other.get(`/runs/${id}/steps/work/attempts/${path}`);
    expect(await Promise.all(["1/stdout", "1/stderr", "latest/stdout", "2/stdout?offset=-3"].map(log))).toEqual([
      "first\n",
      "why\n",
      "second\n",
      "nd\n",
    ]);
  });

  test("a log is followed live from another replica", async (context) => {
    const go = join(scratch(context), "go");
    add("slow", { work: `echo early; ${waitFor(go)}; echo late` });
    const id = await rest.start("slow");
    const url = `${other.url}/api/v1/runs/${id}/steps/work/attempts/1/stdout?follow=true`;
    const response = await until("the attempt", () => fetch(url).then((each) => each.ok && each));
    let text = "";
    for await (const piece of response.body ?? []) {
      text += Buffer.from(piece).toString();
      if (text === "early\n") writeFileSync(go, "");
    }
    expect(text).toBe("early\nlate\n");
  });

  test("NUL and invalid UTF-8 in output and fields break nothing", async () => {
    const fields = `printf '{"fields": {"nul": "a\\\\u0000b", "half": "\\\\ud800", "raw": "\\xff"}}'`;
    const post = `curl -fsS -o /dev/null --data-binary @- "$MAXQ_API/runs/$MAXQ_RUN_ID/steps/work/fields"`;
    add("bytes", { work: `printf 'a\\0b\\xff'; printf '\\0\\xc3' >&2; ${fields} | ${post}` });
    const run = await rest.run("bytes", { metadata: { "k\0": "\0" } });
    expect(run).toMatchObject({ status: "completed", metadata: { "k\0": "\0" } });
    expect((await rest.step(run.id, "work")).fields).toEqual({ nul: "a\0b", half: "\ud800", raw: "\ufffd" });
    expect((await rest.get("/runs?flowName=%00")).runs).toEqual([]);
    const stored = await fetch(`${rest.url}/api/v1/runs/${run.id}/steps/work/attempts/1/stdout`);
    expect([...new Uint8Array(await stored.arrayBuffer())]).toEqual([97, 0, 98, 255]);
  });
});

describe("an Idempotency-Key", () => {
  const trigger = (api: Rest, key: string, input = 1) =>
    api.send("POST", "/flows/plain/runs", { input }, { "idempotency-key": key });

  test("gives one run, however many replicas race", async () => {
    const answers = await Promise.all(Array.from({ length: 10 }, (_, n) => trigger(n % 2 ? rest : other, "once")));
    expect(answers.map(({ status }) => status)).toEqual(Array(10).fill(201));
    expect(new Set(answers.map(({ body }) => body.id)).size).toBe(1);
    expect(answers.filter(({ headers }) => headers.has("idempotent-replayed"))).toHaveLength(9);
  });

  test("is refused with another request", async () => {
    await trigger(rest, "twice");
    expect(await trigger(rest, "twice", 2)).toMatchObject({ status: 422, body: { code: "IDEMPOTENCY_KEY_REUSED" } });
  });
});

describe("bad input", () => {
  test.for([
    ["POST", "/runs", {}, 400, /flowName/],
    ["POST", "/runs", "{", 400, /JSON/],
    ["POST", "/runs", { flowName: 7 }, 400, /flowName/],
    ["POST", "/runs", { flowName: "../plain" }, 400, /name/],
    ["POST", "/runs", { flowName: "plain\0" }, 400, /name/i],
    ["POST", "/flows/..%2F..%2Fetc/runs", {}, 400, /name/],
    ["POST", "/flows/plain/runs", { runId: "a b" }, 400, /id/i],
    ["POST", "/flows/plain/runs", { queue: "" }, 400, /queue/],
    ["GET", "/runs?limit=many", undefined, 400, /limit/],
    ["GET", "/runs?status=sleepy", undefined, 400, /status/],
    ["GET", "/runs/%E0%A4%A", undefined, 400, /url/i],
  ] as const)("%s %s %j is refused by name", async ([method, route, body, status, words]) => {
    const count = async () => (await rest.get("/runs")).pagination.total;
    const before = await count();
    expect(await rest.send(method, route, body)).toMatchObject({
      status,
      body: { error: expect.stringMatching(words) },
    });
    expect(await count()).toBe(before);
  });

  test("a script with CRLF line ends is named as such", async () => {
    add("windows", { work: "" });
    writeFiles(cluster.flowsRoot, { "windows/steps/work/step.sh": "#!/usr/bin/env bash\r\necho hi\r\n" });
    expect(JSON.stringify(await rest.get(`/runs/${(await rest.run("windows")).id}/steps`))).toMatch(/step\.sh.*CRLF/);
    writeFiles(cluster.flowsRoot, { "windows/flow.sh": "#!/bin/sh\r\necho hi\r\n" });
    expect((await rest.run("windows")).error.message).toMatch(/flow\.sh.*CRLF/);
  });

  test("a script that is not executable is named as such", async () => {
    add("locked", { work: "true" });
    chmodSync(join(cluster.flowsRoot, "locked/steps/work/step.sh"), 0o644);
    expect((await rest.run("locked")).stderr).toMatch(/400/);
    const { id } = await rest.run("locked");
    expect(JSON.stringify(await rest.get(`/runs/${id}/logs`))).toMatch(/step\.sh is not executable.*chmod/);
    chmodSync(join(cluster.flowsRoot, "locked/flow.sh"), 0o644);
    expect((await rest.send("POST", "/flows/locked/runs")).body.error).toMatch(/flow\.sh is not executable.*chmod/);
  });

  test("one broken file hides no other flow", async () => {
    writeFiles(cluster.flowsRoot, { "broken.yaml": "steps:\n  - comand: ls\n" });
    const { flows } = await rest.get("/flows");
    expect(flows).toContainEqual(expect.objectContaining({ name: "plain" }));
    expect(flows.find(({ name }: { name: string }) => name === "broken").errors[0]).toMatchObject({
      line: 2,
      column: 5,
    });
  });
});

test("the OpenAPI document has the schema that checks a stage", async () => {
  const { paths } = await rest.get("/openapi.json");
  const { schema } = paths["/api/v1/runs/{id}/steps"].post.requestBody.content["application/json"];
  expect(schema.required).toEqual(["stage", "final", "steps"]);
  expect(Object.keys(paths)).toEqual(
    expect.arrayContaining(["/api/v1/flows/{name}/runs", "/api/v1/runs/{id}/steps/{stepId}/attempts"]),
  );
});

test("API and worker each answer for their health, and count what they do", async () => {
  await rest.run("plain");
  const pages = await Promise.all(
    servers.map(async ({ url }) => {
      for (const path of ["healthz", "readyz"]) expect((await fetch(`${url}/${path}`)).status).toBe(200);
      return (await fetch(`${url}/metrics`)).text();
    }),
  );
  for (const line of [
    /^millrace_runs\{status="succeeded"\} [1-9]/m,
    /^millrace_queue_depth \d/m,
    /^millrace_slots 16/m,
  ])
    expect(pages[0]).toMatch(line);
  expect(pages[0]).toMatch(/^millrace_workers\{status="ready"\} 1/m);
  expect(pages[1]).toMatch(/^millrace_step_duration_seconds_count\S* [1-9]/m);
  expect(pages[1]).toMatch(/^millrace_queue_wait_seconds_count\S* [1-9]/m);
});

test("logs are JSON when piped", () => {
  for (const { process } of servers)
    for (const line of (process.stdout + process.stderr).trim().split("\n"))
      expect(JSON.parse(line)).toHaveProperty("msg");
});
