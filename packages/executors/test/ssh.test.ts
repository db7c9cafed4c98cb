import { existsSync, readFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import type { JsonObject } from "@millrace/model";
import { scratch, writeFiles } from "@millrace/testing/scratch";
import { listen, startSshd } from "@millrace/testing/servers";
import { needSshd } from "@millrace/testing/tools";
import { until } from "@millrace/testing/until";
import ssh2 from "ssh2";
import { expect, type TestContext, test } from "vitest";
import { checkHostKey, knownKeys } from "../src/ssh/known-hosts.ts";
import { runStep, type Setting, shell, startStep } from "./support/step.ts";

async function openSsh(t: TestContext) {
  needSshd(t);
  const folder = scratch(t);
  const port = await startSshd(t, folder);
  const know = (key: string) =>
    writeFiles(folder, { ".ssh/known_hosts": `[127.0.0.1]:${port} ${readFileSync(join(folder, `${key}.pub`))}` });
  const start = (commands: string[], config: JsonObject = {}, setting: Setting = {}) =>
    startStep("ssh", { commands, config: { host: "127.0.0.1", port: String(port), ...config } }, folder, setting);
  return { folder, port, know, start };
}

test.concurrent("commands run in order with an empty input, words stay words, and the exit code is the step's", async (t) => {
  const { start } = await openSsh(t);
  const values = { NOTE: "it's $(id); *" };
  const commands = ["echo ${NOTE} && $X", "cat", "sh -c 'echo warned >&2; exit 7'", "echo late"];
  expect(await start(commands, {}, { values }).ended).toMatchObject({
    exitCode: 7,
    stdout: "it's $(id); * && $X\n",
    stderr: "warned\n",
  });
  const piped = await start(["echo ${NOTE} | tr a-z A-Z"], { shell: "/bin/sh -e" }, { values }).ended;
  expect(piped).toMatchObject({ exitCode: 0, stdout: "IT'S $(ID); *\n" });
});

test.concurrent("host keys are checked against known_hosts", async (t) => {
  const { folder, know, start } = await openSsh(t);
  const run = (config: JsonObject) => start(["true"], config).ended;
  expect(await run({})).toMatchObject({ exitCode: 0, warnings: [expect.stringContaining("is not in")] });
  expect((await run({ strictHostKey: true })).message).toContain("is not in");
  know("other");
  expect((await run({})).message).toContain("is not the one in");
  expect(await run({ strictHostKey: false })).toMatchObject({ exitCode: 0, warnings: [] });
  know("host-ecdsa");
  await shell(folder, "ssh-keygen -H -f .ssh/known_hosts");
  expect(await run({ strictHostKey: true })).toMatchObject({ exitCode: 0, warnings: [] });
});

test("known_hosts has patterns, exceptions and revoked keys", () => {
  const file = "# note\r\n*.example.test,!db.example.test t QQ==\r\n@revoked old.example.test t QQ==\r\n";
  const judge = (host: string, port = 22) => checkHostKey(knownKeys(file, host, port), Buffer.from("A"));
  expect([
    judge("WEB.example.test"),
    judge("db.example.test"),
    judge("old.example.test"),
    judge("web.example.test", 23),
  ]).toEqual(["known", "unknown", "revoked", "unknown"]);
});

test.concurrent("a bastion is passed through, and a wrong key is named", async (t) => {
  const { port, start } = await openSsh(t);
  const viaBastion = await start(["echo there"], { bastion: { host: "127.0.0.1", port } }).ended;
  expect([viaBastion.stdout, viaBastion.warnings.length]).toEqual(["there\n", 2]);
  expect((await start(["true"], { key: "other" }).ended).message).toContain("the login was refused");
  expect((await start(["true"], { key: "other.pub" }).ended).message).toContain("must be a private key");
});

test.concurrent("a stop signals the remote command, and a kill ends one that stays", async (t) => {
  const { folder, start } = await openSsh(t);
  const step = start([`trap 'touch ${folder}/told' TERM; echo $$; for i in $(seq 600); do sleep 0.1; done`], {
    shell: "sh",
  });
  const pid = Number(await until("its pid", () => step.seen.stdout));
  step.stop();
  await until("the signal", () => existsSync(join(folder, "told")));
  step.kill();
  expect((await step.ended).exitCode).toBe(137);
  await until("its end", async () => (await shell(folder, `ps -o stat= -p ${pid} | grep -v Z || true`)) === "");
});

test.concurrent("a password logs in", async (t) => {
  // OpenSSH would need a system account with a password.
  const hostKeys = [ssh2.utils.generateKeyPairSync("ecdsa", { bits: 256 }).private];
  const server = new ssh2.Server({ hostKeys }, (client) => {
    client.on("error", () => {});
    client.on("authentication", (login) =>
      login.method === "password" && login.password === "right" ? login.accept() : login.reject(),
    );
    client.on("session", (accept) =>
      accept().on("exec", (run) => {
        const channel = run();
        channel.exit(3);
        channel.end();
      }),
    );
  });
  const port = await listen(
    t,
    createServer((socket) => server.injectSocket(socket)),
  );
  const config = { ip: "127.0.0.1", port, user: "me", password: "right" };
  expect((await runStep("ssh", { commands: ["true"], config }, scratch(t))).exitCode).toBe(3);
});

test.concurrent("timeout ends the wait for a server that says nothing", async (t) => {
  const config = { host: "127.0.0.1", port: await listen(t, createServer()), password: "x", timeout: "50ms" };
  expect((await runStep("ssh", { commands: ["true"], config }, scratch(t))).message).toContain(
    "no connection within 0.05 s",
  );
});
