import { chmodSync } from "node:fs";
import { join } from "node:path";
import { freshDatabase } from "@millrace/testing/database";
import { millrace } from "@millrace/testing/millrace";
import { scratch } from "@millrace/testing/scratch";
import { expect, test } from "vitest";

test("a step's process starts as one from a shell would", async (context) => {
  const cwd = scratch(context, {
    "bin/bare": "echo no first line, $1\n",
    "locked/tool": "echo locked\n",
    "bin/tool": "#!/bin/sh\necho found\n",
    "bin/orphan": "#!/no/such/interpreter\n",
  });
  chmodSync(join(cwd, "bin/bare"), 0o755);
  const direct = (command: string) => ({ command, shell: "direct", env: { PATH: "locked:bin:/usr/bin:/bin" } });
  const steps = {
    bare: direct("bare ü"),
    searched: direct("tool"),
    pipe: { command: "bash -c 'yes | head -n 1; echo ${PIPESTATUS[0]}'" },
    input: { command: "cat; echo empty" },
    leader: { command: "kill -0 -$$ && echo leads" },
    descriptors: { command: "for fd in 3 4 5 6 7 8 9; do ! (: >&$fd) 2>&-; done && echo closed" },
    large: { command: "head -c 3000000 /dev/zero >&2; echo written" },
    code: { command: "exit 137" },
    signal: { command: "kill -KILL $$" },
    missing: direct("no-such-tool"),
    refused: direct("locked/tool"),
    orphan: direct("orphan"),
  };
  const flow = {
    shell: "sh",
    steps: Object.fromEntries(Object.entries(steps).map(([name, step]) => [name, { ...step, output: name }])),
  };
  const env = { MILLRACE_HOME: cwd, MILLRACE_DATABASE_URL: await freshDatabase(context) };
  const file = join(scratch(context, { "flow.yaml": JSON.stringify({ ...flow, workingDir: cwd }) }), "flow.yaml");
  const run = JSON.parse((await millrace(context, ["start", "--json", file], { env }).ended).stdout);
  const { outputs } = JSON.parse((await millrace(context, ["outputs", file], { env }).ended).stdout);

  expect(outputs).toMatchObject({
    bare: "no first line, ü",
    searched: "found",
    pipe: "y\n141",
    input: "empty",
    leader: "leads",
    descriptors: "closed",
    large: "written",
  });
  expect(Object.fromEntries(run.steps.flatMap(({ key, error }) => (error ? [[key, error.message]] : [])))).toEqual({
    code: "exited with code 137",
    signal: "killed by SIGKILL",
    missing: expect.stringContaining("was not found"),
    refused: expect.stringContaining("chmod +x"),
    orphan: expect.stringContaining("interpreter"),
  });
});
