// What the protocol tests share: HTTP calls, polling, and a scratch folder per test.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { setTimeout as delay } from "node:timers/promises";

/** Where requests go, and the headers that they carry. The test file that imports the cases fills it in. */
export const target = { api: "", headers: {} };
const DEADLINE_MS = 60_000;

export const unique = (prefix) => `${prefix}-${randomBytes(5).toString("hex")}`;

/** One request. A string body is sent as it is, anything else as JSON. */
export async function send(method, route, body, type = "application/json") {
  const response = await fetch(route.startsWith("http") ? route : target.api + route, {
    method,
    headers: { ...target.headers, ...(body === undefined ? {} : { "content-type": type }) },
    body: body === undefined || typeof body === "string" ? body : JSON.stringify(body),
    signal: AbortSignal.timeout(DEADLINE_MS),
  });
  const text = await response.text();
  const what = `${method} ${route}`;
  assert.match(
    response.headers.get("content-type") ?? "",
    /^application\/json/,
    `${what} answered ${response.status} ${text.slice(0, 200)}`,
  );
  return { what, status: response.status, body: JSON.parse(text) };
}
export const get = (route) => send("GET", route);
export const post = (route, body, type) => send("POST", route, body, type);
export const patch = (route, body) => send("PATCH", route, body);

/** Checks the status of a reply and returns its body. */
export function ok(reply, status = 200) {
  assert.equal(
    reply.status,
    status,
    `${reply.what}: wanted ${status}, got ${reply.status} ${JSON.stringify(reply.body).slice(0, 400)}`,
  );
  return reply.body;
}

/** Checks that a reply is an error with this status and, if one is given, this code. */
export function refused(reply, status, code) {
  const body = ok(reply, status);
  assert.ok(typeof body.error === "string" && body.error !== "", `${reply.what}: no message in "error"`);
  if (code) assert.equal(body.code, code, `${reply.what}: wanted the code ${code}, got ${JSON.stringify(body)}`);
  return body;
}

/** Checks the named members and ignores the others. A missing member counts as null. */
export function has(actual, wanted) {
  assert.deepEqual(Object.fromEntries(Object.keys(wanted).map((key) => [key, actual?.[key] ?? null])), wanted);
}

/** Polls until `probe` returns something truthy. `what` may be a function, to describe the last state. */
export async function until(what, probe) {
  const deadline = Date.now() + DEADLINE_MS;
  for (;;) {
    const value = await probe();
    if (value) return value;
    if (Date.now() > deadline) assert.fail(`timed out waiting for ${typeof what === "function" ? what() : what}`);
    await delay(40);
  }
}

export const getRun = async (id) => ok(await get(`/runs/${id}`));

/** Waits until the run has one of these statuses. */
export function reaches(id, ...statuses) {
  let run;
  return until(
    () => `run ${id} to be ${statuses.join(" or ")}; it is ${run.status}`,
    async () => {
      run = await getRun(id);
      return statuses.includes(run.status) && run;
    },
  );
}

/** Waits until the run is over and checks how it ended. */
export async function ends(id, status) {
  const run = await reaches(id, "completed", "failed");
  assert.equal(
    run.status,
    status,
    `run ${id} ended ${run.status}: ${JSON.stringify({ error: run.error, stderr: run.stderr })}`,
  );
  return run;
}

/** The steps of a run, by id. */
export async function stepsOf(id) {
  return Object.fromEntries(ok(await get(`/runs/${id}/steps`)).steps.map((step) => [step.id, step]));
}

/** Whether a process of this machine still runs. A zombie does not. */
export function alive(pid) {
  try {
    if (fs.existsSync("/proc/self/stat")) return !/\) [ZX] /.test(fs.readFileSync(`/proc/${pid}/stat`, "utf8"));
    return process.kill(pid, 0);
  } catch (error) {
    return error.code === "EPERM";
  }
}

/**
 * A scratch folder that a test shares with its scripts, which find it in the run's `input.dir`.
 * When the test is over its runs are aborted and the folder is removed, which ends any script that still waits.
 */
export function scratch(t) {
  const dir = fs.mkdtempSync(path.join(os.tmpdir(), "millrace-script-"));
  fs.chmodSync(dir, 0o777);
  const runs = [];
  t.onTestFinished(async () => {
    fs.renameSync(dir, `${dir}.done`);
    await Promise.allSettled(runs.map((id) => post(`/runs/${id}/abort`)));
    fs.rmSync(`${dir}.done`, { recursive: true, force: true, maxRetries: 5 });
  });
  const s = {
    dir,
    exists: (name) => fs.existsSync(path.join(dir, name)),
    read: (name) => (s.exists(name) ? fs.readFileSync(path.join(dir, name), "utf8") : ""),
    lines: (name) => s.read(name).split("\n").slice(0, -1),
    write(name, text = "") {
      fs.mkdirSync(path.dirname(path.join(dir, name)), { recursive: true });
      fs.writeFileSync(path.join(dir, name), text);
    },
    remove: (name) => fs.rmSync(path.join(dir, name)),
    /** Waits until a script has written a whole line to this file, and returns that line. */
    line: (name) => until(`a line in ${name}`, () => s.lines(name)[0]),
    /** Takes the reply to a trigger and returns the new run's id. */
    started(reply) {
      runs.push(ok(reply, 201).id);
      return reply.body.id;
    },
    start: async (flowName, input = {}) => s.started(await post("/runs", { flowName, input: { dir, ...input } })),
  };
  return s;
}
