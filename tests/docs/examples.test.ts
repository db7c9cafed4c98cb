import { readFileSync } from "node:fs";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { Cluster } from "@millrace/testing/cluster";
import { ROOT } from "@millrace/testing/millrace";
import { Rest } from "@millrace/testing/rest";
import { scratch, writeFiles } from "@millrace/testing/scratch";
import { listen, startSshd } from "@millrace/testing/servers";
import { SuiteScope } from "@millrace/testing/suite-scope";
import { needDocker, needSshd } from "@millrace/testing/tools";
import { SMTPServer } from "smtp-server";
import { afterAll, beforeAll, expect, test } from "vitest";

const suite = new SuiteScope();
const tried = new Set<string>();
let rest: Rest;

beforeAll(async () => {
  const cluster = await Cluster.create(suite, { env: { MILLRACE_FLOWS_ROOT: join(ROOT, "examples") } });
  rest = new Rest((await cluster.up()).url);
});
afterAll(suite.end);

function example(name: string, check: Parameters<typeof test>[2]) {
  tried.add(name);
  test(name, check);
}

/** What its steps printed. */
async function run(name: string, params?: object) {
  const ended = await rest.run(name, { params });
  expect(ended).toMatchObject({ state: "succeeded" });
  const { steps } = await rest.get(`/runs/${ended.id}/steps`);
  return steps.map(({ stdout }: { stdout?: string }) => stdout ?? "").join("");
}

for (const [name, words] of Object.entries({
  hello: /Hello, world\. It is \w+/,
  hello_world: /Hello, world.*Goodbye/s,
  log_report: /api\.log: 2 of 5 requests failed/,
  archive: /4 entries packed, 100 rows restored/,
  file: /all is well/,
  jq: /order nut, pin/,
  log: /Hello, world, from log/,
  wait: /arrived/,
}))
  example(name, async () => expect(await run(name)).toMatch(words));

example("http", async () => expect(await run("http", { url: `${rest.url}/healthz` })).toMatch(/it answered \{/));

for (const [name, words] of Object.entries({ container: /both steps ran in \w+/, docker: /said hello from Linux/ }))
  example(name, async (context) => {
    needDocker(context);
    expect(await run(name, { image: "standin/busybox" })).toMatch(words);
  });

example("mail", async (context) => {
  let mail = "";
  const onData = async (stream: NodeJS.ReadableStream, _: unknown, done: () => void) => {
    mail = await text(stream);
    done();
  };
  const { server } = new SMTPServer({ onData, disabledCommands: ["STARTTLS", "AUTH"], disableReverseLookup: true });
  await run("mail", { smtp_port: await listen(context, server) });
  expect(mail).toMatch(/Subject: Loaded 42 rows.*rows\.csv/s);
});

example("ssh", async (context) => {
  needSshd(context);
  const folder = scratch(context);
  const port = await startSshd(context, folder);
  writeFiles(folder, { known: `[127.0.0.1]:${port} ${readFileSync(join(folder, "host.pub"))}` });
  expect(await run("ssh", { port, key: `${folder}/.ssh/id_ed25519`, known_hosts: `${folder}/known` })).toMatch(
    /% \/\n/,
  );
});

test("every example is run above", async () => {
  const { flows } = await rest.get("/flows");
  expect(new Set(flows.map(({ name }: { name: string }) => name))).toEqual(tried);
});
