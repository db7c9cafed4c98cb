import { readFileSync } from "node:fs";
import { join } from "node:path";
import { scriptFlow, waitFor } from "@millrace/testing/flows";
import { isRunning } from "@millrace/testing/processes";
import { SuiteScope } from "@millrace/testing/suite-scope";
import { until } from "@millrace/testing/until";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { stringify } from "yaml";
import { kinds } from "./flows.ts";
import { Rig } from "./rig.ts";

const CAP = 1 << 20;
const suite = new SuiteScope();
let rig: Rig;

/** The same steps as `NAME-script` and `NAME-yaml`. */
function bothKinds(name: string, steps: Record<string, string>) {
  const listed = Object.entries(steps).map(([id, code]) => ({ id, run: `#!/usr/bin/env bash\n${code}\n` }));
  return { ...scriptFlow(`${name}-script`, steps), [`${name}-yaml.yaml`]: stringify({ steps: listed }) };
}

beforeAll(async () => {
  const noisy = Object.fromEntries(Array.from({ length: 50 }, (_, index) => [`s${index}`, "yes | head -c 1000000"]));
  const flows = (folder: string) => ({
    ...bothKinds("line", { line: "printf head; head -c 100000000 /dev/zero | tr '\\0' x; printf tail" }),
    ...bothKinds("noisy", noisy),
    ...bothKinds("server", {
      server: `(${waitFor(`${folder}/open`)}; echo late; touch ${folder}/lived-$$) &\necho $$ $!`,
    }),
    ...bothKinds("bytes", { bytes: "printf 'a\\0b\\377'; printf 'c\\0d\\377' >&2; exit 1" }),
    "capture.yaml": `max_output_size: 100000
steps:
  - { id: fits, run: "yes | head -c 65537", output: FITS }
  - { id: over, run: "yes | head -c 100001", output: OVER }
  - { id: bytes, run: "printf 'a\\\\0b\\\\377'", output: BYTES }
`,
  });
  ({ rig } = await Rig.start(suite, {
    flows,
    env: { MILLRACE_LEASE_MS: undefined, MILLRACE_STORED_LOG_BYTES: String(CAP), MILLRACE_SLOTS: "50" },
  }));
});
afterAll(suite.end);

describe.for(kinds)("in a %s flow", (kind) => {
  test("one endless line is stored as its head and tail, and the lease holds", async () => {
    const run = { flow: "line", ...(await rig.rest.run(`line-${kind}`)) };
    expect(await rig.statuses(run, "line")).toEqual(["succeeded"]);
    const log = await rig.log(run, 1, "line");
    const note = `\n[${100_000_008 - CAP} bytes are left out here: the log is over MILLRACE_STORED_LOG_BYTES]\n`;
    expect(log.replace(/x+/g, "x")).toBe(`headx${note}xtail`);
    expect(log.length).toBe(CAP + note.length);
  });

  test("fifty noisy steps at once cost no lease", async () => {
    const { id, state } = await rig.rest.run(`noisy-${kind}`);
    expect(state).toBe("succeeded");
    const stored = `select distinct number, status, (select sum(length(data))::int from millrace.log_chunks where attempt_id = id) as bytes
      from millrace.attempts where step_id in (select id from millrace.steps where run_id = '${id}' and role = 'step')`;
    expect(await rig.query(stored)).toEqual([{ number: 1, status: "succeeded", bytes: 1_000_000 }]);
  });

  test("NUL and invalid UTF-8 are stored as they were written", async () => {
    const { id, state } = await rig.rest.run(`bytes-${kind}`);
    const log = await fetch(`${rig.rest.url}/api/v1/runs/${id}/steps/bytes/attempts/1/stdout`);
    expect([state, Buffer.from(await log.arrayBuffer()).toString("latin1")]).toEqual(["failed", "a\0b\xff"]);
  });
});

test("a step ends with its own process, and a background child that holds its output lives on", async () => {
  const servers = [];
  for (const kind of kinds) {
    const run = { flow: "server", ...(await rig.rest.run(`server-${kind}`)) };
    expect(run.state).toBe("succeeded");
    const [step, server] = (await rig.log(run, 1, "server")).split(" ").map(Number);
    expect(isRunning(server)).toBe(true);
    servers.push({ step, server });
  }
  rig.open();
  for (const { step, server } of servers) {
    await until("its end", () => !isRunning(server));
    expect(readFileSync(join(rig.folder, `lived-${step}`), "utf8"), "it could still write").toBe("");
  }
});

test("a captured output may exceed a pipe, but not its limit", async () => {
  const { id } = await rig.rest.run("capture");
  expect(await rig.rest.step(id, "fits")).toMatchObject({ state: "succeeded" });
  expect((await rig.rest.step(id, "over")).error.message).toContain("100000");
  expect((await rig.rest.step(id, "bytes")).completedAt).toBeDefined();
});
