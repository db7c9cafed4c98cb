import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync, statSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { TLSSocket } from "node:tls";
import { Cluster } from "@millrace/testing/cluster";
import { proxyDatabase } from "@millrace/testing/proxy";
import { scratch } from "@millrace/testing/scratch";
import { needTools } from "@millrace/testing/tools";
import { until } from "@millrace/testing/until";
import { Agent, request } from "undici";
import { expect, test } from "vitest";
import { basic, bearer, heldFlow, scriptApiIn, send } from "./support.ts";

const flows = { "plain.yaml": "steps:\n  - name: a\n    command: 'true'\n" };

/** For a name that is not the address, as a cluster's certificate is. */
function certificate(context) {
  needTools(context, "openssl");
  const folder = scratch(context);
  const [cert, key] = [join(folder, "cert.pem"), join(folder, "key.pem")];
  const request = "req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=flows.test".split(" ");
  execFileSync("openssl", [...request, "-out", cert, "-keyout", key], { stdio: "ignore" });
  return { cert, key };
}

test("another address is refused without credentials, before anything starts", async (context) => {
  // Without a database it cannot come to listen, even if the check is broken.
  const cluster = await Cluster.create(context, { databaseUrl: `postgres:///none?host=${scratch(context)}` });
  const { code, stderr } = await cluster.command(["up", "--host", "0.0.0.0"]);
  expect(code).toBe(1);
  expect(stderr).toMatch(/refusing to listen on 0.0.0.0.*MILLRACE_AUTH_PASSWORD.*MILLRACE_NO_AUTH=true/s);
});

test("on loopback there is no login, yet no other page can start or read a run", async (context) => {
  const cluster = await Cluster.create(context, { flows });
  const { url } = await cluster.api({ MILLRACE_ALLOWED_HOSTS: "flows.test" });
  const { host, port } = new URL(url);
  const statuses = async (headers) => [
    (await send(`${url}/api/v1/runs`, { headers })).status,
    (await send(`${url}/api/v1/runs`, { headers, body: { flowName: "plain" } })).status,
    (await send(`${url}/trpc/runs.start`, { headers, body: { flow: "plain" } })).status,
  ];
  for (const headers of [
    { origin: "http://other.test" },
    { origin: "null" },
    { origin: "http://127.0.0.1:1" },
    { "sec-fetch-site": "cross-site" },
    { "sec-fetch-site": "same-site" },
    { host: `other.test:${port}`, origin: `http://other.test:${port}`, "sec-fetch-site": "same-origin" },
    { host: "localhost.other.test" },
    { host: "127.0.0.1.other.test" },
  ])
    expect(await statuses(headers), JSON.stringify(headers)).toEqual([403, 403, 403]);
  expect((await send(`${url}/`, { headers: { host: "other.test" } })).body.code).toBe("FORBIDDEN_HOST");
  expect((await send(`${url}/api/v1/runs`)).body.runs).toEqual([]);

  for (const headers of [
    { origin: `http://${host}` },
    { host: `localhost:${port}` },
    { host: `[::1]:${port}` },
    { host: "flows.test", origin: "https://flows.test" },
    bearer("a key that MaxQ never checked"),
  ])
    expect(await statuses(headers), JSON.stringify(headers)).toEqual([200, 201, 200]);
  const link = { "sec-fetch-site": "cross-site", "sec-fetch-dest": "document" };
  expect(await statuses(link)).toEqual([200, 403, 403]);
  const { headers, body } = await send(`${url}/trpc/access.me`);
  expect(body.result.data).toMatchObject({ auth: false, role: "admin" });
  expect(headers).toMatchObject({ "x-frame-options": "DENY", "x-content-type-options": "nosniff" });
});

test("a generated password is printed, and outlives a restart", async (context) => {
  const cluster = await Cluster.create(context, { env: { MILLRACE_GENERATE_PASSWORD: "true" } });
  const first = await cluster.api();
  const password = await first.process.says(/log in as admin with the password (\w+)/);
  await first.process.stop();
  const { url } = await cluster.api({ MILLRACE_PUBLIC_METRICS: "true" });
  expect((await send(`${url}/api/v1/flows`)).status).toBe(401);
  expect((await send(`${url}/api/v1/flows`, { headers: basic("admin", password) })).status).toBe(200);
  expect((await send(`${url}/metrics`)).status).toBe(200);
  expect(statSync(join(cluster.home, "admin-password")).mode & 0o777).toBe(0o600);
});

test("with TLS, a base path and auth: routes, commands, scripts, streams, and an outage", async (context) => {
  const { cert, key } = certificate(context);
  const folder = scratch(context);
  const env = {
    MILLRACE_TLS_CERT: cert,
    MILLRACE_BASE_PATH: "/tools/millrace/",
    MILLRACE_TOKEN: "shared",
    MILLRACE_HEARTBEAT_MS: "1000",
    MILLRACE_LEASE_MS: "6000",
  };
  const cluster = await Cluster.create(context, { flows: heldFlow(folder), env });
  const { proxy, url: databaseUrl } = await proxyDatabase(context, cluster.databaseUrl);
  const { url } = await cluster.api({ MILLRACE_TLS_KEY: key, MILLRACE_DATABASE_URL: databaseUrl });
  const { origin } = new URL(url);
  expect(url).toMatch(/^https:.*\d\/tools\/millrace$/);
  const dispatcher = new Agent({ connect: { ca: readFileSync(cert), servername: "flows.test" } });
  context.onTestFinished(() => dispatcher.destroy());
  const ask = (address, more) => send(address, { dispatcher, headers: bearer("shared"), ...more });

  for (const path of ["/healthz", "/readyz", "/metrics"])
    expect([(await ask(origin + path)).status, (await ask(url + path)).status]).toEqual([200, 200]);
  expect((await ask(`${origin}/api/v1/flows`)).body.error).toMatch(/served under \/tools\/millrace\//);
  expect((await ask(`${url}x/api/v1/flows`)).status).toBe(404);
  expect((await ask(url)).headers.location).toBe("/tools/millrace/");
  expect((await ask(`${url}/api/v1/openapi.json`)).body.servers).toEqual([{ url: "/tools/millrace" }]);
  const login = await ask(`${url}/auth/login`, { body: { token: "shared" } });
  expect(login.headers["set-cookie"]).toMatch(/Path=\/tools\/millrace;.*; Secure$/);

  const [, queued, untrusting] = await Promise.all([
    cluster.worker({ MILLRACE_URL: origin, MILLRACE_DATABASE_URL: databaseUrl }),
    cluster.command(["enqueue", "held", "--json"], { MILLRACE_URL: url }),
    cluster.command(["runs"], { MILLRACE_URL: url, MILLRACE_TLS_CERT: "" }),
  ]);
  expect(untrusting.stderr).toMatch(/self.signed certificate/);
  const scriptApi = await scriptApiIn(folder);
  const step = `${url}/api/v1/runs/${JSON.parse(queued.stdout).id}/steps/hold`;
  const makeViewer = async (name) => bearer((await ask(`${url}/api/v1/tokens`, { body: { name } })).body.token);

  const stream = await request(`${step}/attempts/1/stdout?follow=true`, {
    dispatcher,
    headers: await makeViewer("gone"),
  });
  expect(stream.statusCode).toBe(200);
  const cut = expect(stream.body.text()).rejects.toThrow();
  await ask(`${url}/api/v1/tokens/gone`, { method: "DELETE" });
  await cut;

  // The worker keeps its step past its lease only if the API tells it that the database is away for all.
  const scraper = { headers: await makeViewer("prometheus") };
  await ask(`${origin}/metrics`, scraper);
  proxy.refuse();
  const leaseEnd = performance.now() + 7000;
  await until("the lease's end", () => performance.now() > leaseEnd);
  expect((await ask(`${origin}/metrics`, scraper)).text).toMatch(/^millrace_database_up 0/m);
  proxy.heal();
  expect((await send(`${scriptApi}/flows`)).status).toBe(200);
  const { attempts } = await until("the API", async () => {
    const { status, body } = await ask(`${step}/attempts`);
    return status === 200 && body;
  });
  expect(attempts).toMatchObject([{ status: "running" }]);
});

test("sslmode gives TLS to Postgres, and verify-full checks the certificate", async (context) => {
  const { cert, key } = certificate(context);
  const cluster = await Cluster.create(context, { flows });
  const { proxy, url } = await proxyDatabase(context, cluster.databaseUrl);
  // It ends TLS before the test's database, and lets nothing through in the clear.
  const server = createServer(async (socket) => {
    const [hello] = await once(
      socket.on("error", () => {}),
      "data",
    );
    if (hello.length !== 8) return socket.destroy();
    socket.write("S");
    const outer = new TLSSocket(socket, { isServer: true, cert: readFileSync(cert), key: readFileSync(key) });
    const inner = connect(proxy.port, "127.0.0.1").on("error", () => outer.destroy());
    outer
      .on("error", () => inner.destroy())
      .pipe(inner)
      .pipe(outer);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  context.onTestFinished(() => void server.close());
  const address = Object.assign(new URL(url), { port: server.address().port, search: "" });
  const start = (query) => cluster.command(["start", "plain"], { MILLRACE_DATABASE_URL: `${address}?${query}` });
  const [required, verified, byAuthority] = await Promise.all([
    start("sslmode=require"),
    start("sslmode=verify-full"),
    start(`sslmode=verify-ca&sslrootcert=${cert}`),
  ]);
  expect(required.code, required.stderr).toBe(0);
  expect(verified.stderr).toMatch(/cannot connect .* self.signed certificate/);
  expect(byAuthority.code, byAuthority.stderr).toBe(0);
});
