import { readdirSync, readFileSync } from "node:fs";
import { createServer, type IncomingMessage, type RequestListener } from "node:http";
import { createServer as createTlsServer } from "node:https";
import { createServer as createTcpServer } from "node:net";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { scratch, type TestScope } from "@millrace/testing/scratch";
import { freePort, listen } from "@millrace/testing/servers";
import { needTools } from "@millrace/testing/tools";
import { until } from "@millrace/testing/until";
import { expect, test } from "vitest";
import { makeCertificate, runStep, startStep } from "./support/step.ts";

async function serve(t: TestScope, answer: RequestListener = (_, response) => response.end("fine")) {
  const seen: (Pick<IncomingMessage, "method" | "url" | "headers"> & { body: string })[] = [];
  const server = createServer(async (request, response) => {
    seen.push({ method: request.method, url: request.url, headers: request.headers, body: await text(request) });
    answer(request, response);
  });
  return { seen, url: `http://127.0.0.1:${await listen(t, server)}` };
}

test("a map is sent as JSON, and the address's own query is left as written", async (t) => {
  const { url, seen } = await serve(t);
  const config = { method: "post", url: `${url}/a?s=x%20y,z`, query: { q: "${Q}" }, body: { note: "${Q}" } };
  await runStep("http", { config }, scratch(t), { values: { Q: 'a&b="c"' } });
  expect(seen).toMatchObject([
    {
      url: "/a?s=x%20y,z&q=a%26b%3D%22c%22",
      headers: { "content-type": "application/json" },
      body: '{"note":"a&b=\\"c\\""}',
    },
  ]);
});

test("form and files go as one multipart body, and output saves the answer", async (t) => {
  const { url, seen } = await serve(t);
  const folder = scratch(t, { "rows.csv": "id,total" });
  const config = { form: { shop: "north" }, files: { report: "rows.csv" }, output: "new/answer", silent: true };
  expect(await runStep("http", { commands: [`POST ${url}`], config }, folder)).toMatchObject({
    exitCode: 0,
    stdout: "",
  });
  const form = await new Response(seen[0].body, {
    headers: { "content-type": seen[0].headers["content-type"] },
  }).formData();
  expect([form.get("shop"), form.get("report").name, await form.get("report").text()]).toEqual([
    "north",
    "rows.csv",
    "id,total",
  ]);
  expect(readFileSync(join(folder, "new/answer"), "utf8")).toBe("fine");
});

test("a stop ends a download, and keeps the old file", async (t) => {
  const { url } = await serve(t, (_, response) => response.write("a beginning"));
  const folder = scratch(t, { saved: "old" });
  const step = startStep("http", { commands: [`GET ${url}`], config: { output: "saved" } }, folder);
  await until("the download", () => readdirSync(folder).length === 2);
  step.stop();
  expect((await step.ended).message).toContain("stopped");
  expect([readdirSync(folder), readFileSync(join(folder, "saved"), "utf8")]).toEqual([["saved"], "old"]);
});

test("a value cannot add a header", async (t) => {
  const { url, seen } = await serve(t);
  const spec = { commands: [`GET ${url}`], config: { headers: { "X-Note": "${NOTE}" } } };
  const { message } = await runStep("http", spec, scratch(t), { values: { NOTE: "a\r\nX-Added: yes" } });
  expect([message, seen]).toEqual(["http: the header X-Note must be one line", []]);
});

test("a login is sent, but is neither logged nor passed on to another server", async (t) => {
  const other = await serve(t);
  const { url, seen } = await serve(t, (_, response) => response.writeHead(302, { location: other.url }).end());
  const spec = { commands: [`GET ${url.replace("//", "//me:p%40ss@")}?key=k-1`], config: { debug: true } };
  const { stderr } = await runStep("http", spec, scratch(t));
  expect([seen[0].headers.authorization, other.seen[0].headers.authorization]).toEqual([
    `Basic ${btoa("me:p@ss")}`,
    undefined,
  ]);
  expect(stderr).toContain(`> GET ${url}/\n> Authorization: *******\n`);
});

test("redirects end after ten", async (t) => {
  const { url, seen } = await serve(t, (_, response) => response.writeHead(302, { location: `/${seen.length}` }).end());
  expect([(await runStep("http", { commands: [`GET ${url}`] }, scratch(t))).exitCode, seen.length]).toEqual([1, 11]);
});

test("json keeps long integers, and refuses a body that is not JSON", async (t) => {
  const { url } = await serve(t, (request, response) =>
    response.end(request.url === "/" ? "[12345678901234567890]" : "<p>"),
  );
  const get = (path: string) =>
    runStep("http", { commands: [`GET ${url}${path}`], config: { json: true, silent: true } }, scratch(t));
  expect((await get("/")).stdout.replace(/\s/g, "")).toBe(
    '{"status_code":0,"headers":null,"body":[12345678901234567890]}',
  );
  expect((await get("/page")).message).toContain("is not JSON");
});

test("a proxy is used, but not for the loopback address", async (t) => {
  const [proxy, direct] = [await serve(t), await serve(t)];
  const hostEnv = { http_proxy: proxy.url.replace("http://", "") };
  for (const url of ["http://shop.invalid/a", direct.url])
    await runStep("http", { commands: [`GET ${url}`] }, scratch(t), { hostEnv });
  expect([proxy.seen, direct.seen]).toMatchObject([[{ url: "http://shop.invalid/a" }], [{ url: "/" }]]);
});

test("a certificate is checked, unless skipTLSVerify is set", async (t) => {
  needTools(t, "openssl");
  const folder = scratch(t);
  await makeCertificate(folder);
  const [key, cert] = ["key.pem", "cert.pem"].map((name) => readFileSync(join(folder, name)));
  const commands = [
    `GET https://127.0.0.1:${await listen(
      t,
      createTlsServer({ key, cert }, (_, response) => response.end()),
    )}`,
  ];
  expect((await runStep("http", { commands }, folder)).message).toContain("certificate");
  expect((await runStep("http", { commands, config: { skipTLSVerify: true } }, folder)).exitCode).toBe(0);
  expect(
    (await runStep("http", { commands }, folder, { hostEnv: { SSL_CERT_FILE: join(folder, "cert.pem") } })).exitCode,
  ).toBe(0);
});

test("timeout also covers a handshake that never ends", async (t) => {
  const commands = [`GET https://127.0.0.1:${await listen(t, createTcpServer())}`];
  const { message } = await runStep("http", { commands, config: { timeout: "50ms" } }, scratch(t));
  expect(message).toContain("no complete answer within 0.05 s");
});

test("no connection gives one line", async (t) => {
  const url = `http://127.0.0.1:${await freePort()}/`;
  expect((await runStep("http", { commands: [`GET ${url}`] }, scratch(t))).message).toMatch(
    /^GET http.*ECONNREFUSED.*$/,
  );
});

test("wait.http asks until the status is the one wanted", async (t) => {
  const { url, seen } = await serve(t, (_, response) => response.writeHead(seen.length < 3 ? 503 : 204).end());
  const result = await runStep(
    "wait",
    { commands: ["http"], config: { url, status: "204", pollInterval: "5ms" } },
    scratch(t),
  );
  expect([result.exitCode, result.stderr, seen.length]).toEqual([0, `waiting: ${url}/: 503\n`, 3]);
});
