import { execFileSync } from "node:child_process";
import { cpSync, existsSync, mkdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { type Env, ROOT, Running } from "@millrace/testing/millrace";
import { isRunning } from "@millrace/testing/processes";
import { Rest } from "@millrace/testing/rest";
import { scratch, type TestScope } from "@millrace/testing/scratch";
import { SuiteScope } from "@millrace/testing/suite-scope";
import { until } from "@millrace/testing/until";
import { afterAll, describe, expect, test } from "vitest";

// These need the npm registry, or its packages in npm's cache.

const suite = new SuiteScope();
afterAll(suite.end);

/** The user's settings for the registry, and nothing of the `npm test` that is running. */
const npmEnv: Env = {
  ...Object.fromEntries(
    Object.keys(process.env)
      .filter((name) => /^(npm_(package|lifecycle|config_local_prefix)|VITEST|NODE_ENV)/.test(name))
      .map((name) => [name, undefined]),
  ),
  NODE_EXTRA_CA_CERTS: process.env.NODE_EXTRA_CA_CERTS,
  npm_config_prefer_offline: "true",
  npm_config_audit: "false",
};

async function npm(cwd: string, ...args: string[]) {
  const ended = await new Running("npm", args, { cwd, env: npmEnv }).ended;
  expect(ended.code, ended.stdout + ended.stderr).toBe(0);
  return ended.stdout;
}

/** A repository with the working tree's files, and nothing installed or built. */
function freshClone() {
  const folder = scratch(suite);
  const git = (cwd: string, ...args: string[]) => execFileSync("git", args, { cwd, encoding: "utf8" });
  for (const file of git(ROOT, "ls-files", "-z", "--cached", "--others", "--exclude-standard").split("\0")) {
    if (!file || !existsSync(join(ROOT, file))) continue;
    mkdirSync(dirname(join(folder, file)), { recursive: true });
    cpSync(join(ROOT, file), join(folder, file));
  }
  git(folder, "init", "-q");
  git(folder, "add", ".");
  git(folder, "-c", "user.name=test", "-c", "user.email=test@example.com", "commit", "-qm", "Test");
  return folder;
}

async function expectToRunAFlow(context: TestScope, command: string, examples: string) {
  const up = new Running(command, ["up", "--port", "0", "--flows-root", examples], {
    env: { MILLRACE_HOME: scratch(context) },
  });
  context.onTestFinished(() => up.stop());
  await up.says(/the worker is ready/);
  const rest = new Rest(await up.says(/"url":"([^"]+)"/));
  // These need the libraries that are not bundled.
  for (const flow of ["hello_world", "jq", "archive"])
    expect(await rest.run(flow)).toMatchObject({ status: "completed" });
  expect(await (await fetch(rest.url)).text()).toMatch(/<script/);
}

describe("from a fresh clone", () => {
  let clone: string | undefined;
  let tarball: string | undefined;
  const cloned = () => (clone ??= freshClone());
  const packed = async () =>
    (tarball ??= join(cloned(), JSON.parse(await npm(cloned(), "pack", "--json"))[0].filename));

  test("npm start runs an example, stays up until Ctrl-C, and leaves no process", async (context) => {
    const home = scratch(context);
    const env = { ...npmEnv, MILLRACE_HOME: home, MILLRACE_PORT: "0" };
    const start = new Running("npm", ["start"], { cwd: cloned(), env, detached: true });
    context.onTestFinished(() => start.stop());
    const url = await start.says(/Millrace is up at (\S+)\./, 300_000);
    expect(start.stdout).toMatch(/greet \| Hello, world.*hello_world succeeded/s);
    const rest = new Rest(url);
    expect((await rest.run("log_report")).output).toEqual({ requests: 12, errors: 3, worst: "api.log" });

    const postgres = Number.parseInt(readFileSync(join(home, "data/postgres/data/postmaster.pid"), "utf8"), 10);
    const worker = Number((await rest.get("/workers")).workers[0].name.split(":").at(-1));
    process.kill(-Number(start.child.pid), "SIGINT");
    await start.ended;
    await until("every process to end", () => ![postgres, worker].some(isRunning));
  });

  test("the packed tarball works in a project", async (context) => {
    const project = scratch(context, { "package.json": "{}" });
    await npm(project, "install", await packed());
    await expectToRunAFlow(
      context,
      join(project, "node_modules/.bin/millrace"),
      join(project, "node_modules/millrace/examples"),
    );
  });

  test("the packed tarball works when installed with -g", async (context) => {
    const prefix = scratch(context);
    await npm(prefix, "install", "-g", "--prefix", prefix, await packed());
    await expectToRunAFlow(context, join(prefix, "bin/millrace"), join(prefix, "lib/node_modules/millrace/examples"));
  });

  test("a git URL works", async (context) => {
    const project = scratch(context, { "package.json": "{}" });
    await npm(project, "install", `git+file://${cloned()}`);
    await expectToRunAFlow(
      context,
      join(project, "node_modules/.bin/millrace"),
      join(project, "node_modules/millrace/examples"),
    );
  });
});
