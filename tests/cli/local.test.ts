import { readdirSync, readFileSync, statSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { DatabasePool } from "@millrace/testing/database";
import { waitFor } from "@millrace/testing/flows";
import { type Env, MILLRACE, millrace, Running } from "@millrace/testing/millrace";
import { type Files, scratch, type TestScope, writeFiles } from "@millrace/testing/scratch";
import { SuiteScope } from "@millrace/testing/suite-scope";
import { needTools } from "@millrace/testing/tools";
import { afterAll, expect, test } from "vitest";

const suite = new SuiteScope();
const databases = new DatabasePool(suite);
afterAll(suite.end);

async function place(context: TestScope, files: Files, more: Env = {}) {
  const cwd = scratch(context, files);
  const env = { HOME: cwd, MILLRACE_DATABASE_URL: await databases.lend(context), ...more };
  return { cwd, env, run: (...args: string[]) => millrace(context, args, { cwd, env }).ended };
}

test("a terminal shows live progress and colour, and a pipe neither", async (context) => {
  needTools(context, "python3");
  const { cwd, env, run } = await place(context, {
    "flow.yaml": JSON.stringify({
      steps: [
        { name: "slow", script: waitFor("$PWD/go") },
        { name: "bad", command: "echo last words; exit 3" },
      ],
    }),
  });
  const inTerminal = [
    "-c",
    "import pty, sys; pty.spawn(sys.argv[1:])",
    process.execPath,
    MILLRACE,
    "start",
    "flow.yaml",
  ];
  const terminal = new Running("python3", inTerminal, {
    cwd,
    env: { ...env, TERM: "xterm", NO_COLOR: undefined, CI: undefined },
  });
  context.onTestFinished(() => terminal.stop());
  await terminal.says(/slow.*\r\n.*0 of 2 steps done/);
  writeFiles(cwd, { go: "" });
  expect((await terminal.ended).stdout).toContain("\u001b[31m");

  const { code, stdout, stderr } = await run("start", "-r", "piped", "flow.yaml");
  expect([code, stdout]).toEqual([1, "bad | last words\n"]);
  expect(stderr.replace(/ in [\d.]+ m?s/g, "")).toBe(`slow succeeded
bad failed: exited with code 3
flow failed (run piped)
  step "bad": exit code 3
    | last words
To retry: millrace retry -r piped flow.yaml
`);
});

test("an invalid file gets all of its faults, each with its place, its line and a suggestion", async (context) => {
  const { run } = await place(context, {
    "flow.yaml": "steps:\n  - name: build\n    comand: make\n  - command: ls\n    depends: biuld\n",
  });
  const { code, stderr } = await run("start", "flow.yaml");
  expect(code).toBe(1);
  expect(stderr).toMatch(/flow\.yaml:3:5: .*"comand".*"command".*\n.*comand: make/);
  expect(stderr).toMatch(/flow\.yaml:5:14: .*"biuld".*"build".*\n.*depends: biuld/);
});

test("a Dagu home is found, used and left as it was", async (context) => {
  const { cwd, run } = await place(context, {
    "dagu/config.yaml": "port: 8525\npaths:\n  dagsDir: ../jobs\n",
    "dagu/base.yaml": "env:\n  TEAM: data\n",
    "jobs/old.yaml": "steps:\n  - echo $TEAM\n",
    "jobs/new.yml": "steps:\n  - run: echo new\n",
    "jobs/agent.yaml": "steps:\n  - action: chat.completion\n",
  });
  writeFiles(cwd, { "dagu/config.yaml": `port: 8525\npaths:\n  dagsDir: ${cwd}/jobs\n` });
  const theirs = ["dagu/config.yaml", "dagu/base.yaml", "jobs", "jobs/old.yaml"];
  const times = () => theirs.map((path) => statSync(join(cwd, path)).mtimeMs);
  const before = times();

  const report = await run("validate", "--dagu-home", "dagu");
  expect(report.stdout).toMatch(/new\.yml is valid\n.*Dagu 2.*old\.yaml is valid\n.*1\.x.*2 valid, 1 not/s);
  expect(report.stderr).toMatch(/agent\.yaml:2:\d+: .*chat\.completion/);
  expect(await run("start", "--dagu-home", "dagu", "old")).toMatchObject({ code: 0, stdout: "cmd_1 | data\n" });
  expect(times()).toEqual(before);
  expect(readdirSync(join(cwd, "jobs"))).toHaveLength(3);
});

const crlf = (text: string) => text.replaceAll("\n", "\r\n");
const savings = {
  "with a byte-order mark and CRLF": (text: string) => `\uFEFF${crlf(text)}`,
  "in UTF-16": (text: string) => Buffer.from(`\uFEFF${crlf(text)}`, "utf16le"),
  "in big-endian UTF-16": (text: string) => Buffer.from(`\uFEFF${text}`, "utf16le").swap16(),
};

test.for(Object.entries(savings))(
  "flow, dotenv, base and configuration mean the same %s",
  async ([, save], context) => {
    const { cwd, run } = await place(
      context,
      {
        ".millrace/config.yaml": save("---\ndefaultShell: bash\n"),
        ".millrace/base.yaml": save("env:\n  TEAM: Büro\n"),
        "..data/Über sicht.YML": save(
          '---\nenv: {V: 1.10, N: 01}\nsteps:\n  - script: |\n      if [[ -n $BASH ]]; then\n        echo "$TEAM $CITY $V $N." > out\n      fi\n---\n',
        ),
        "..data/.env": save('CITY="São Paulo"\n'),
      },
      { SHELL: "/bin/false" },
    );
    for (const name of ["Über sicht.YML", ".env"]) symlinkSync(join("..data", name), join(cwd, name));
    expect(await run("start", "-q", "Über sicht.YML")).toEqual({ code: 0, stdout: "", stderr: "" });
    expect(readFileSync(join(cwd, "out"), "utf8")).toBe("Büro São Paulo 1.10 01.\n");
  },
);
