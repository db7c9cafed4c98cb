import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { defaultLimits } from "@millrace/model";
import { Cluster, type Server } from "@millrace/testing/cluster";
import { connectTo } from "@millrace/testing/database";
import { MILLRACE, ROOT, Running } from "@millrace/testing/millrace";
import { Rest } from "@millrace/testing/rest";
import { scratch } from "@millrace/testing/scratch";
import { SuiteScope } from "@millrace/testing/suite-scope";
import { until } from "@millrace/testing/until";
import type { Sql } from "postgres";
import { request } from "undici";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { Throttle } from "../../apps/api/src/access/authenticator.ts";
import { mountAuthorization } from "../../apps/api/src/access/authorization.ts";
import { createApp } from "../../apps/api/src/http/app.ts";
import { routes } from "../../apps/api/src/rest/routes.ts";
import { needsOf } from "../../apps/api/src/trpc/base.ts";
import { appRouter } from "../../apps/api/src/trpc/router.ts";
import { basic, bearer, heldFlow, scriptApiIn, send } from "./support.ts";

const PASSWORD = "pässword: with a colon";
const SHARED = "the-shared-token";
const ann = basic("ann", PASSWORD);
const suite = new SuiteScope();
let cluster: Cluster;
let server: Server, replica: Server;
let folder: string, heldRun: string, scriptApi: string;
let sql: Sql;
let rest: Rest;

const makeToken = async (name, more) => (await rest.post("/tokens", { name, ...more })).token;
const statusOf = async (path, headers, url = server.url) => (await send(url + path, { headers })).status;

async function logIn(claim) {
  const answer = await send(`${server.url}/auth/login`, { body: claim });
  expect(answer.headers["set-cookie"]).toMatch(/; HttpOnly; SameSite=Lax$/);
  return { cookie: `other=1; ${answer.headers["set-cookie"].split(";")[0]}` };
}

beforeAll(async () => {
  folder = scratch(suite, { password: `${PASSWORD}\r\n` });
  const flows = {
    ...heldFlow(folder),
    "deploy.yaml": "steps:\n  - name: a\n    command: 'true'\n",
    "fails.yaml": "steps:\n  - name: a\n    command: 'false'\n",
    "env.yaml": "steps:\n  - name: a\n    command: env\n",
  };
  const env = {
    MILLRACE_AUTH_USER: "ann",
    MILLRACE_AUTH_PASSWORD_FILE: join(folder, "password"),
    MILLRACE_TOKEN: SHARED,
  };
  cluster = await Cluster.create(suite, { flows, env });
  [server, replica] = await Promise.all([
    cluster.up({ MILLRACE_LOG_LEVEL: "debug", ANOTHER_NAME: PASSWORD }),
    // As after a change of the password.
    cluster.api({ MILLRACE_AUTH_PASSWORD: "a newer password" }),
  ]);
  sql = connectTo(cluster.databaseUrl);
  suite.onTestFinished(() => sql.end());
  rest = new Rest(server.url, ann);
  heldRun = await rest.start("held");
  scriptApi = await scriptApiIn(folder);
});
afterAll(suite.end);

describe("every route and procedure", () => {
  const NOTHING = "00000000-0000-7000-8000-000000000000";
  const doors = [
    ...routes.map((route) => ({
      ...route,
      name: `${route.method} ${route.path}`,
      path: `/api/v1${route.path.replace(/\{\w+\}/g, NOTHING)}`,
    })),
    ...[...needsOf(appRouter)].map(([name, need]) => ({
      ...need,
      name,
      method: appRouter._def.procedures[name]._def.type === "mutation" ? "POST" : "GET",
      path: `/trpc/${name}`,
    })),
    { name: "openapi", method: "GET", path: "/api/v1/openapi.json", role: "viewer" },
    { name: "metrics", method: "GET", path: "/metrics", role: "viewer" },
  ];
  const names = (filter) => doors.filter(filter).map(({ name }) => name);

  test("has a role that fits what it does", () => {
    expect(names(({ role }) => !["viewer", "operator", "admin"].includes(role))).toEqual(["access.me"]);
    expect(names(({ method, role }) => method !== "GET" && role === "viewer")).toEqual([]);
    const isForAdmins = ({ name, method }) => /token/i.test(name) || (name.startsWith("editor.") && method !== "GET");
    expect(names((door) => isForAdmins(door) && door.role !== "admin")).toEqual([]);
    expect(names(({ forScripts, role }) => forScripts && role === "admin")).toEqual([]);
  });

  test("opens artifacts to viewers, a workspace only to operators, and neither to scripts or limited tokens", () => {
    const ofFiles = doors.filter(({ name }) => /artifacts|workspace/.test(name));
    expect(Object.fromEntries(ofFiles.map(({ name, role }) => [name, role]))).toEqual({
      "GET /runs/{id}/artifacts": "viewer",
      "GET /runs/{id}/artifacts/{path}": "viewer",
      "files.artifacts": "viewer",
      "GET /runs/{id}/workspace": "operator",
      "GET /runs/{id}/workspace/{path}": "operator",
      "files.workspace": "operator",
    });
    expect(ofFiles.filter(({ forScripts, startsFlow }) => forScripts || startsFlow)).toEqual([]);
    expect(names(({ onlyReads, method }) => onlyReads && method !== "GET")).toEqual([]);
  });

  test("lets an operator read a workspace on a server that controls no runs, and no viewer even ask for a size", async () => {
    const readOnly = await cluster.api({ MILLRACE_ALLOW_RUNS: "false" });
    const workspace = `/api/v1/runs/${heldRun}/workspace`;
    for (const path of [workspace, `/trpc/files.workspace?input={"id":"${heldRun}"}`])
      expect(await statusOf(path, ann, readOnly.url)).toBe(200);
    const headers = bearer(await makeToken("onlooker", { role: "viewer" }));
    expect((await request(`${readOnly.url}${workspace}/a/b`, { method: "HEAD", headers })).statusCode).toBe(403);
    await readOnly.process.stop();
  });

  test("shows no workspace on a server that controls no runs and has no login", async (context) => {
    const { url } = await (await Cluster.create(context)).api({ MILLRACE_ALLOW_RUNS: "false" });
    const paths = ["workspace", "artifacts"].map((area) => `/api/v1/runs/${heldRun}/${area}`);
    expect(await Promise.all(paths.map((path) => statusOf(path, {}, url)))).toEqual([403, 404]);
  });

  /** The ids lead nowhere, so that what is let in changes nothing. A stream is not read to its end. */
  async function walk(prefix, headers, expected, chosen = doors) {
    const wrong = [];
    for (const door of chosen) {
      const { method } = door;
      const answer = await request(prefix + door.path, { method, headers, body: method === "GET" ? undefined : "{}" });
      if (answer.headers["content-length"]) await answer.body.dump();
      else answer.body.on("error", () => {}).destroy();
      const got = [401, 403].includes(answer.statusCode) || answer.statusCode >= 500 ? answer.statusCode : "in";
      if (got !== expected(door)) wrong.push(`${door.name}: ${answer.statusCode}`);
    }
    expect(wrong).toEqual([]);
  }

  test("as nobody", () => walk(server.url, {}, ({ role }) => (role === "anyone" ? "in" : 401)));

  test.for([
    ["viewer", ["anyone", "viewer"]],
    ["operator", ["anyone", "viewer", "operator"]],
    ["admin", ["anyone", "viewer", "operator", "admin"]],
  ])("as %s", async ([role, opens]) => {
    await walk(server.url, bearer(await makeToken(role, { role })), (door) => (opens.includes(door.role) ? "in" : 403));
  });

  test("as a token that is limited to another flow", async () => {
    const headers = bearer(await makeToken("limited", { flows: ["deploy"] }));
    await walk(server.url, headers, ({ role }) => (role === "anyone" ? "in" : 403));
  });

  test("as an attempt, on the API and on the worker's port", async () => {
    const { origin, pathname } = new URL(scriptApi.replace("/api/v1", ""));
    const isRest = ({ path }) => path.startsWith("/api/");
    const expected = ({ forScripts }) => (forScripts ? "in" : 403);
    await walk(server.url + pathname, {}, expected, doors.filter(isRest));
    await walk(origin + pathname, {}, expected, doors.slice(0, routes.length));
    await walk(origin, ann, () => 401, doors.slice(0, routes.length));
    expect(await statusOf(`${pathname}/trpc/runs.list`)).toBe(404);
    expect(await statusOf(`${pathname}/api/v1/%2e%2e/%2e%2e/trpc/access.tokens`)).toBe(404);
  });

  test("one that names no role is closed, even to an admin", async () => {
    const app = createApp({ limits: defaultLimits }, console);
    mountAuthorization(app, { settings: { access: {} } }, async () => ({ role: "admin" }));
    app.get("/forgotten", () => "secret");
    expect((await app.inject("/forgotten")).statusCode).toBe(403);
  });

  test("health and pages need no login, and no path leads from an open procedure to another", async () => {
    for (const path of ["/healthz", "/readyz", "/health", "/", "/runs/any"]) expect(await statusOf(path)).toBe(200);
    for (const path of [
      "access.me,access.tokens?batch=1",
      "access.me%2F..%2Faccess.tokens",
      "access.tokens%3F/access.me",
    ])
      expect(await statusOf(`/trpc/${path}`)).toBe(404);
  });
});

describe("tokens", () => {
  test("can be limited to flows, and are stored only as hashes", async () => {
    const made = await cluster.command([
      "token",
      "create",
      "ci",
      "--flow",
      "deploy",
      "--flow",
      "env",
      "--expires",
      "2h",
    ]);
    const token = made.stdout.trim();
    const ci = new Rest(replica.url, bearer(token));
    expect(await ci.post("/flows/deploy/runs")).toMatchObject({ startedBy: "token ci" });
    expect((await ci.send("POST", "/runs", { flowName: "deploy" })).status).toBe(201);
    expect((await ci.send("POST", "/flows/fails/runs", { flowName: "deploy" })).status).toBe(403);
    expect((await ci.send("POST", "/runs", { flowName: "fails" })).body.error).toMatch(/may only start deploy, env/);
    expect((await rest.send("POST", "/tokens", { name: "ci" })).status).toBe(409);

    const stored = JSON.stringify([await sql`select * from millrace.tokens`, await sql`select * from millrace.audit`]);
    expect(stored).not.toContain(token.slice(4));
    await rest.send("DELETE", "/tokens/ci");
    const refused = await cluster.command(["runs"], { MILLRACE_URL: server.url, MILLRACE_TOKEN: token });
    expect(refused).toMatchObject({ code: 1, stderr: expect.stringMatching(/expired or revoked; set MILLRACE_TOKEN/) });
  });

  test("work as the manual shows", async () => {
    const [, example] = /```sh\n(.*?)```/s.exec(readFileSync(join(ROOT, "docs/security.md"), "utf8"));
    const script = `millrace() { "${process.execPath}" "${MILLRACE}" "$@"; }\n${example}`;
    const env = { ...cluster.env, MILLRACE_URL: server.url, MILLRACE_TOKEN: "" };
    const { code, stdout, stderr } = await new Running("bash", ["-ec", script], { env }).ended;
    expect(code, stderr).toBe(0);
    expect(stdout).toMatch(/^grafana +viewer .* by ann +\d{4}-/m);
    expect(stdout).toMatch(/token webhook +127.0.0.1 +start +deploy/);
  });

  test("end when they expire, with their logins", async () => {
    const token = await makeToken("brief", { expiresInMs: 3_600_000 });
    const browser = await logIn({ token });
    expect([await statusOf("/metrics", bearer(token)), await statusOf("/metrics", browser)]).toEqual([200, 200]);
    await sql`update millrace.tokens set expires_at = expires_at - interval '1 hour' where name = 'brief'`;
    expect([await statusOf("/metrics", bearer(token)), await statusOf("/metrics", browser)]).toEqual([401, 401]);
  });

  test("a misspelt member is refused, since the token would have more rights than was meant", async () => {
    const answer = await rest.send("POST", "/tokens", { name: "typo", role: "operator", flow: ["deploy"] });
    expect([answer.status, answer.body.error]).toEqual([400, expect.stringContaining('"flow"')]);
  });
});

describe("a browser's login", () => {
  test("works on every replica, and ends with its token", async () => {
    const browser = await logIn({ token: await makeToken("bob", { role: "operator" }) });
    const me = await send(`${replica.url}/trpc/access.me`, { headers: browser });
    expect(me.body.result.data).toMatchObject({ auth: true, who: "token bob", role: "operator", mayEdit: false });
    await rest.send("DELETE", "/tokens/bob");
    await makeToken("bob", { role: "admin" });
    expect(await statusOf("/api/v1/flows", browser, replica.url)).toBe(401);
  });

  test("ends with a change of the password, and with logging out", async () => {
    const browser = await logIn({ user: "ann", password: PASSWORD });
    expect(await statusOf("/api/v1/tokens", browser)).toBe(200);
    expect(await statusOf("/api/v1/tokens", browser, replica.url)).toBe(401);
    const forged = await send(`${server.url}/api/v1/flows/deploy/runs`, {
      headers: { ...browser, origin: "http://127.0.0.1:1" },
      body: {},
    });
    expect(forged.body.code).toBe("FORBIDDEN_ORIGIN");
    await send(`${server.url}/auth/logout`, { headers: browser, body: {} });
    expect(await statusOf("/api/v1/tokens", browser)).toBe(401);
  });

  test("is asked for without the browser's own dialog", async () => {
    const challenge = async (path, headers) => (await send(server.url + path, { headers })).headers["www-authenticate"];
    expect(await challenge("/api/v1/flows")).toMatch(/^Basic /);
    expect(await challenge("/api/v1/flows", { "user-agent": "Mozilla/5.0 (X11)" })).toMatch(/^Bearer /);
    expect(await challenge("/trpc/flows.list")).toMatch(/^Bearer /);
  });
});

describe("the audit trail", () => {
  test("says who did what through REST, tRPC and the database", async () => {
    const { id } = await rest.run("fails", { params: "KEY=a-secret-value", reason: "an unknown member" });
    const misleading = { flow: "deploy", suspended: false, flows: [{ toString: 1 }], reason: "\0\ud800" };
    await send(`${server.url}/trpc/runs.retry`, { headers: bearer(SHARED), body: { id, ...misleading } });
    await rest.ended(id);
    await cluster.command(["retry", "fails", "-r", id, "--step", "a"]);
    await rest.post(`/runs/${id}/steps/a/mark`, { state: "succeeded" });
    expect((await rest.send("POST", `/runs/${id}/pause`)).status).toBe(400);
    await rest.post("/flows/fails/suspend");

    const { audit } = await rest.get(`/runs/${id}`);
    const local = { actor: expect.not.stringMatching(/ann|token/), action: "retry", stepId: "a" };
    expect(audit).toMatchObject([
      { actor: "ann", action: "mark", stepId: "a", details: { state: "succeeded" }, flowName: "fails" },
      local,
      { actor: "shared token", action: "retry", runId: id },
      { actor: "ann", action: "start", address: "127.0.0.1" },
    ]);
    expect(audit[3].details).toEqual({});

    const first = await rest.get("/audit?flowName=fails&limit=3");
    const second = await rest.get(`/audit?flowName=fails&limit=3&before=${first.next}`);
    expect([...first.entries, ...second.entries].map(({ action }) => action)).toEqual([
      "suspend",
      "mark",
      "retry",
      "retry",
      "start",
    ]);
    expect(second.next).toBeUndefined();
    const [status, trail] = await Promise.all([
      cluster.command(["status", "fails"]),
      cluster.command(["audit", "fails"]),
    ]);
    expect(status.stdout).toMatch(/ann +mark "a" state=succeeded/);
    expect(trail.stdout).toMatch(/ann +127.0.0.1 +suspend +fails/);
  });

  test("covers procedures that know nothing of it", async () => {
    const call = (path, body) => send(`${server.url}/trpc/${path}`, { headers: ann, body });
    await call("editor.create", { flow: "draft", kind: "declared" });
    await call("schedules.suspend", { flow: "draft", suspended: false });
    await call("editor.rename", { flow: "draft", to: "final" });
    expect((await rest.get("/audit?flowName=draft")).entries).toMatchObject([
      { actor: "ann", action: "rename", details: { to: "final" } },
      { action: "unsuspend" },
      { action: "create" },
    ]);
  });

  test("has what a script does to other runs, and not its own reports", async () => {
    const { body } = await send(`${scriptApi}/flows/deploy/runs`, { body: {} });
    expect((await rest.get(`/runs/${body.id}`)).audit).toMatchObject([{ actor: `run ${heldRun}`, action: "start" }]);
    expect((await rest.get(`/runs/${heldRun}`)).audit).toMatchObject([{ actor: "ann", action: "start" }]);
  });

  test("forgets old entries and logins", async () => {
    const count = async () =>
      (await sql`select from millrace.audit where action = 'log in' union all select from millrace.logins`).length;
    await logIn({ token: SHARED });
    expect(await count()).toBeGreaterThan(1);
    await sql`update millrace.audit set expires_at = expires_at - interval '366 days' where action = 'log in'`;
    await sql`update millrace.logins set expires_at = expires_at - interval '15 days'`;
    await sql`update millrace.chores set due_at = now()`;
    await until("the sweep", async () => (await count()) === 0);
    expect((await rest.get(`/runs/${heldRun}`)).audit).toHaveLength(1);
  });
});

describe("steps", () => {
  test("inherit no credential, under any name", async () => {
    const { id } = await rest.run("env");
    const declared = await rest.get(`/runs/${id}/steps/a/attempts/latest/stdout`);
    for (const env of [declared, readFileSync(join(folder, "env"), "utf8")]) {
      expect(env).toMatch(/^PATH=/m);
      for (const secret of [PASSWORD, SHARED, cluster.databaseUrl, "MILLRACE_AUTH"]) expect(env).not.toContain(secret);
    }
  });

  test("have a token that dies with its attempt, and shows in no log or metric", async () => {
    const [, token] = /\/t\/(\w+)\//.exec(scriptApi);
    const missing = await send(`${server.url}/t/${token}/api/v1/no-such-route`);
    writeFileSync(join(folder, "go"), "");
    await rest.ended(heldRun);
    expect((await send(`${scriptApi}/flows`)).body.code).toBe("ATTEMPT_ENDED");
    const printed = await rest.get(`/runs/${heldRun}/steps/hold/attempts/latest/stdout`);
    expect(printed).toContain("/api/v1");
    const metrics = await send(`${server.url}/metrics`, { headers: ann });
    for (const text of [printed, missing.text, metrics.text, server.process.stdout, server.process.stderr])
      expect(text).not.toContain(token);
  });
});

describe("wrong credentials", () => {
  test("are slowed, and then refused, while a named token still works", async () => {
    const named = bearer(await makeToken("patient"));
    const guesses = Array.from({ length: 60 }, (_, index) =>
      statusOf("/api/v1/flows", basic("ann", `wrong ${index}`), replica.url).catch(() => "cut"),
    );
    expect(await Promise.race(guesses)).toBe(401);
    await Promise.any(guesses.map(async (status) => expect(await status).toBe(429)));
    expect(await statusOf("/api/v1/flows", named, replica.url)).toBe(200);
    await replica.process.signal("SIGKILL");
    expect(await Promise.all(guesses)).toContain("cut");
  });

  test("cost half a second each, a right guess waits too, and old addresses are dropped", () => {
    const throttle = new Throttle();
    expect(Array.from({ length: 8 }, () => throttle.waitMs("a", false, 0))).toEqual([0, 0, 0, 0, 0, 0, 500, 1000]);
    expect([throttle.waitMs("a", true, 0), throttle.waitMs("a", true, 1500), throttle.waitMs("b", true, 0)]).toEqual([
      1500, 0, 0,
    ]);
    for (let index = 0; index < 10_000; index += 1) throttle.waitMs(`other ${index}`, false, 0);
    expect(throttle.waitMs("a", true, 0)).toBe(0);
  });
});
