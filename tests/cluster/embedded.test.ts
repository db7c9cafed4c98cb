import { existsSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { scriptFlow, waitFor } from "@millrace/testing/flows";
import { millrace } from "@millrace/testing/millrace";
import { isRunning } from "@millrace/testing/processes";
import { Rest } from "@millrace/testing/rest";
import { scratch, type TestScope, writeFiles } from "@millrace/testing/scratch";
import { expect, test } from "vitest";

const pidFile = (home: string) => join(home, "data/postgres/data/postmaster.pid");
const serverPid = (home: string) => Number.parseInt(readFileSync(pidFile(home), "utf8"), 10);

async function up(context: TestScope, home: string) {
  const process = millrace(context, ["up", "--port", "0", "--flows-root", home], { env: { MILLRACE_HOME: home } });
  await process.says(/the worker is ready/);
  return { process, rest: new Rest(await process.says(/"url":"([^"]+)"/)) };
}

test("history outlasts a restart and a kill of everything, and the last one out stops the database", async (context) => {
  // A socket's path cannot be this long, and a driver would split it at the comma.
  const home = join(scratch(context), `büro, ${"long ".repeat(20)}home`);
  writeFiles(home, scriptFlow("plain", { hello: "echo hello" }));
  const users = readFileSync("/etc/passwd", "utf8");

  const first = await up(context, home);
  const { id } = await first.rest.run("plain");
  const pid = serverPid(home);
  expect(statSync(join(home, "data/postgres")).mode & 0o777).toBe(0o700);
  expect(readFileSync(pidFile(home), "utf8").split("\n")[5], "the addresses it listens on").toBe("");
  expect((await first.process.signal("SIGINT")).code).toBe(0);
  expect(isRunning(pid)).toBe(false);

  const second = await up(context, home);
  const later = await second.rest.run("plain");
  second.process.child.kill("SIGKILL");
  process.kill(serverPid(home), "SIGKILL");

  const { rest } = await up(context, home);
  expect((await rest.get("/runs")).runs).toMatchObject([later.id, id].map((id) => ({ id, status: "completed" })));
  expect((await rest.run("plain")).status).toBe("completed");
  expect(readFileSync("/etc/passwd", "utf8")).toBe(users);
});

test("the run of a command that was killed has failed, as the next command sees at once", async (context) => {
  const home = scratch(context);
  writeFiles(home, {
    "flow.yaml": JSON.stringify({ steps: [{ script: `echo begun\n${waitFor(join(home, "never"))}` }] }),
  });
  const options = { cwd: home, env: { MILLRACE_HOME: home } };
  const start = millrace(context, ["start", "flow.yaml"], options);
  await start.says(/begun/);
  await start.signal("SIGKILL");
  expect((await millrace(context, ["status", "flow.yaml"], options).ended).stdout).toMatch(/Status +failed/);
  expect(existsSync(pidFile(home))).toBe(false);
});
