import { readFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import type { JsonObject } from "@millrace/model";
import { scratch } from "@millrace/testing/scratch";
import { listen } from "@millrace/testing/servers";
import { needTools } from "@millrace/testing/tools";
import { until } from "@millrace/testing/until";
import { SMTPServer } from "smtp-server";
import { expect, type TestContext, test } from "vitest";
import { logAttachments } from "../src/mail/logs.ts";
import { sendNotification } from "../src/mail/notification.ts";
import { makeCertificate, runStep, startStep, testContext } from "./support/step.ts";

const login = { username: "jobs@example.test", password: "right" };

async function relay(t: TestContext, options: object = {}, port = 0) {
  needTools(t, "openssl");
  const folder = scratch(t);
  await makeCertificate(folder);
  const mails: { secure: boolean; user?: string; from: string; data: string }[] = [];
  const server = new SMTPServer({
    key: readFileSync(join(folder, "key.pem")),
    cert: readFileSync(join(folder, "cert.pem")),
    authOptional: true,
    allowInsecureAuth: true,
    disableReverseLookup: true,
    onAuth: ({ username, password }, _, done) =>
      done(password === "right" ? null : new Error("no"), { user: username }),
    onRcptTo: ({ address }, _, done) => done(address.startsWith("gone") ? new Error("no such user") : null),
    async onData(stream, { secure, user, envelope }, done) {
      const data = (await text(stream)).replaceAll("=\r\n", "");
      mails.push({ secure, user, from: envelope.mailFrom.address, data });
      done();
    },
    ...options,
  }).on("error", () => {});
  const smtp = { host: "127.0.0.1", port: await listen(t, server.server, port) };
  const trusting = { hostEnv: { SSL_CERT_FILE: join(folder, "cert.pem") } };
  const send = (config: JsonObject, setting = {}) =>
    runStep("mail", { config: { smtp, from: "a@example.test", to: "ops@example.test", ...config } }, folder, setting);
  return { folder, mails, smtp, trusting, send };
}

test.concurrent("a login goes over STARTTLS, and only to a certificate that is trusted", async (t) => {
  const { mails, smtp, trusting, send } = await relay(t);
  const config = { smtp: { ...smtp, ...login }, from: null };
  expect((await send(config)).message).toContain("certificate");
  expect((await send(config, trusting)).exitCode).toBe(0);
  expect(mails).toMatchObject([{ secure: true, user: login.username, from: login.username }]);
});

test.concurrent("without a login, STARTTLS is not used", async (t) => {
  const { mails, send } = await relay(t);
  await send({});
  expect(mails).toMatchObject([{ secure: false }]);
});

test.concurrent("port 465 is TLS from the start", async (t) => {
  t.skip(process.getuid?.() !== 0, "needs root, to listen on port 465");
  const { mails, smtp, trusting, send } = await relay(t, { secure: true }, 465);
  await send({ smtp: { ...smtp, ...login } }, trusting);
  expect(mails).toMatchObject([{ secure: true, user: login.username }]);
});

test.concurrent("a password does not go in clear to an address that is not spelled as loopback", async (t) => {
  const { mails, smtp, send } = await relay(t, { disabledCommands: ["STARTTLS"] });
  const { message } = await send({ smtp: { ...smtp, ...login, host: "::ffff:127.0.0.1" } });
  expect([message, mails]).toEqual([expect.stringContaining("only over TLS"), []]);
});

test.concurrent("one refused recipient, a missing attachment and a line break in an address each fail", async (t) => {
  const { send } = await relay(t);
  expect((await send({ to: ["ops@example.test", "gone@example.test"] })).message).toContain(
    "refused gone@example.test",
  );
  expect((await send({ attachments: "absent.csv" })).message).toContain("absent.csv");
  expect((await send({ to: "a@example.test\nBcc: b@example.test" })).message).toBe("mail: to.0 must be one line");
});

test.concurrent("a value adds no markup, to a message or to a notification", async (t) => {
  const { folder, mails, smtp, send } = await relay(t);
  await send({ message: "<b>${NOTE}</b>\\nbye" }, { values: { NOTE: "<i>C:\\new" } });
  const step = { name: "<i>", status: "failed", command: "<i>", error: "<i>", log: async () => null };
  const report = async () => ({ id: "r-1", name: "<i>", status: "failed", params: "<i>", startedAt: 0, steps: [step] });
  const settings = { smtp, from: "a@example.test", to: ["ops@example.test"], attachLogs: true };
  await sendNotification(settings, testContext(folder, { report }).context);
  expect(mails[0].data).toContain("<b>&#60;i&#62;C:&#92;new</b><br />bye");
  expect(mails[1].data.match(/&#60;i&#62;/g)).toHaveLength(5);
});

test.concurrent("a long log keeps its end, and a short one stays whole", async (t) => {
  const folder = scratch(t, { stdout: `${"x".repeat(9e6)}the end`, stderr: "short" });
  const run = await testContext(folder).context.report();
  const step = {
    name: "a/b",
    status: "failed",
    command: "",
    error: null,
    log: async (name: string) => join(folder, name),
  };
  const [long, short] = await logAttachments({ ...run, steps: [step] });
  expect(String(long.content).replace(/x+/, "…")).toBe("[the first 1659980 bytes are left out]\n…the end");
  expect(short).toEqual({ filename: "a_b.stderr.log", content: Buffer.from("short") });
});

test.concurrent("a stop hangs up on a server that does not answer", async (t) => {
  const events: string[] = [];
  const silent = createServer(
    (socket) => events.push("open") && socket.on("close", () => events.push("closed")).resume(),
  );
  const smtp = { host: "127.0.0.1", port: await listen(t, silent) };
  const step = startStep("mail", { config: { smtp, from: "a@example.test", to: "b@example.test" } }, scratch(t));
  await until("a connection", () => events.includes("open"));
  step.stop();
  expect((await step.ended).message).toContain("stopped");
  await until("its end", () => events.includes("closed"));
});
