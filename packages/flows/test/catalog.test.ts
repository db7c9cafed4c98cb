import { chmodSync, mkdirSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { defaultLimits } from "@millrace/model";
import { scratch, writeFiles } from "@millrace/testing/scratch";
import { describe, expect, test, vi } from "vitest";
import { decodeText } from "../src/decode.ts";
import { interpreterFault, scriptFault } from "../src/script/check.ts";
import { freezeFile, readSource } from "../src/source.ts";
import { catalogIn } from "./reading.ts";

const SCRIPT = "#!/bin/sh\n";

test("lists both kinds of flow, and a broken one hides nothing", async (context) => {
  const home = scratch(context, {
    "dags/etl/flow.sh": SCRIPT,
    "dags/etl/steps/b/step.sh": SCRIPT,
    "dags/etl/steps/a/step.sh": SCRIPT,
    "dags/etl/steps/c/step.sh": "not executable",
    "dags/etl/flow.yaml": "title: Load\nowner: ops\nschedule: 0 1 * * *\nmaxActiveRuns: 2\nhist_retention_days: 3",
    "dags/Größe prüfen.YML": "steps: [a]",
    "dags/broken.yaml": "steps: [",
    "dags/twin.yaml": "steps: [a]",
    "dags/twin.yml": "steps: [a]",
    "dags/notes.txt": "",
    "dags/lib/deep.yaml": "steps: [a]",
    "dags/..2026/mounted.yaml": "steps: [a]",
  });
  symlinkSync("..2026", join(home, "dags/..data"));
  symlinkSync("..data/mounted.yaml", join(home, "dags/mounted.yaml"));
  symlinkSync("nowhere", join(home, "dags/dangling.yaml"));
  const catalog = catalogIn(home);
  const entries = await catalog.list();
  expect(entries.map(({ key, definition, problems }) => [key, definition?.kind, problems.length])).toEqual([
    ["Größe prüfen", "declared", 0],
    ["broken", undefined, 1],
    ["dangling", undefined, 1],
    ["etl", "script", 0],
    ["mounted", "declared", 0],
    ["twin", undefined, 1],
  ]);
  for (const entry of entries) expect(await catalog.find(entry.key)).toEqual(entry);
  expect(entries[3]?.definition).toMatchObject({
    title: "Load",
    stepNames: ["a", "b"],
    maxActiveRuns: 2,
    retention: { days: 3 },
    schedule: { start: [{ expression: "0 1 * * *" }] },
  });
  for (const path of ["etl", "etl/flow.sh", "etl/flow.yaml"])
    expect(await catalog.read(join(home, "dags", path))).toEqual(entries[3]);
});

test("no key leads out of the root, and a missing root is empty", async (context) => {
  const home = scratch(context, { "out.yaml": "steps: [a]", "flow.sh": SCRIPT, "dags/lib/deep.yaml": "steps: [a]" });
  for (const key of ["../out", "..", ".", "", "lib/deep", join(home, "out"), "a\0"]) {
    expect(await catalogIn(home).find(key)).toBeUndefined();
    expect(await catalogIn(home).whyNotAFlow(key)).toBeUndefined();
  }
  expect(await catalogIn(join(home, "none")).list()).toEqual([]);
  await expect(catalogIn(home).read(join(home, "none.yaml"))).rejects.toThrow("does not exist");
});

test("a script flow outlives a broken flow.yaml", async (context) => {
  const home = scratch(context, { "dags/a/flow.sh": SCRIPT, "dags/a/flow.yaml": "title: A\nschedule: often" });
  const entry = await catalogIn(home).find("a");
  expect(entry).toMatchObject({
    problems: [{ severity: "error", line: 2 }],
    definition: { title: "A", schedule: { start: [] } },
  });
  expect(entry?.definition?.retention).toEqual({});
  expect(await catalogIn(home).check(join(home, "dags/a/flow.yaml"), "\uFEFFtitle: B\r\n")).toMatchObject({
    problems: [],
    definition: { title: "B" },
  });
});

test.for([
  ["just written", 0],
  ["written long ago", 60_000],
] as const)("an edit of the same size is seen at once, in files %s", async ([, ageMs], context) => {
  const home = scratch(context, { "dags/a.yaml": "name: one" });
  const now = vi.spyOn(Date, "now").mockReturnValue(Date.now() + ageMs);
  context.onTestFinished(() => now.mockRestore());
  const catalog = catalogIn(home);
  const first = await catalog.find("a");
  expect(await catalog.find("a")).toBe(first);
  // Two writes within one tick of the file system's clock can be told apart only while they are recent.
  await vi.waitUntil(() => performance.timeOrigin + performance.now() > Date.now() - ageMs + 20, { interval: 5 });
  writeFiles(home, { "dags/a.yaml": "name: two", "dags/b.yaml": "name: b" });
  expect((await catalog.list()).map(({ definition }) => definition?.name)).toEqual(["two", "b"]);
  writeFiles(home, { "base.yaml": "queue: q" });
  expect((await catalog.find("a"))?.definition?.queue).toBe("q");
});

test("run names a flow for as long as that exists, and a frozen source keeps its reading", async (context) => {
  const home = scratch(context, { "dags/a.yaml": "steps: [run: kid]", "dags/kid.yaml": "steps: [a]" });
  const catalog = catalogIn(home);
  const { source } = await freezeFile(join(home, "dags/a.yaml"), undefined, { limits: defaultLimits });
  expect((await catalog.find("a"))?.problems).toEqual([]);
  rmSync(join(home, "dags/kid.yaml"));
  expect((await catalog.find("a"))?.problems).toHaveLength(1);
  const flow = source && readSource(source, { child: false, limits: { ...defaultLimits, childDepth: 1 } });
  expect(flow?.steps[0]?.action.kind).toBe("child");
});

test.for([
  ["in blocks", "# hunter2\nauth:\n  basic: {password: hunter2}\nenv:\n  A: 01\nport: 1\n"],
  ["in braces", '{"authToken": "hunter2", "env": {"A": "01"}}'],
  ["with an anchor", "authToken: hunter2\nx: &e {A: 01}\nenv: *e"],
])("config.yaml %s is the base, without the server's settings", async ([, config = ""], context) => {
  const home = scratch(context, { "config.yaml": config, "dags/a.yaml": "steps: [a]" });
  const entry = await catalogIn(home).find("a");
  expect(entry?.definition).toMatchObject({ baseEnv: [{ name: "A", value: "01" }] });
  expect(JSON.stringify(entry)).not.toContain("hunter2");
});

test("a fault in config.yaml keeps its line, and a file over the limit is not read", async (context) => {
  const home = scratch(context, { "config.yaml": "port: 1\nhost: h\ndelaySec: x", "dags/a.yaml": "steps: [a]" });
  expect((await catalogIn(home).find("a"))?.problems).toMatchObject([
    { file: join(home, "config.yaml"), line: 3, column: 11 },
  ]);
  expect((await catalogIn(home, { flowFileBytes: 9 }).find("a"))?.problems[0]?.message).toContain(
    "MILLRACE_MAX_FLOW_FILE_BYTES",
  );
});

test("says why a script cannot run", async (context) => {
  const home = scratch(context, {
    "dags/a/flow.sh": SCRIPT,
    "dags/a b/flow.sh": SCRIPT,
    crlf: "#!/bin/sh\r\n",
    bom: "\uFEFF#!/bin/sh\n",
    lost: "#! /no/such -e\n",
  });
  const script = join(home, "dags/a/flow.sh");
  expect([await scriptFault(script), await interpreterFault(script)]).toEqual([undefined, undefined]);
  chmodSync(script, 0o644);
  mkdirSync(join(home, "dags/empty"));
  const why = await Promise.all(["a", "a b", "empty"].map((key) => catalogIn(home).whyNotAFlow(key)));
  const faults = await Promise.all(["crlf", "bom", "lost"].map((name) => interpreterFault(join(home, name))));
  expect([...why, await scriptFault(home), ...faults]).toEqual(
    ["chmod +x", "rename", "does not exist", "not a file", "CRLF", "byte-order mark", "/no/such,"].map((words) =>
      expect.stringContaining(words),
    ),
  );
});

describe("files as they are saved", () => {
  const text = "description: Größe 😀\nsteps:\n  - script: |\n      echo a\n      echo b\n";
  const utf16 = (from: string) => Buffer.from(from, "utf16le");

  test.for<[string, string | Buffer]>([
    ["a byte-order mark", `\uFEFF${text}`],
    ["CRLF", text.replaceAll("\n", "\r\n")],
    ["CR", text.replaceAll("\n", "\r")],
    ["UTF-16 with CRLF", utf16(`\uFEFF${text.replaceAll("\n", "\r\n")}`)],
    ["UTF-16, big-endian", utf16(`\uFEFF${text}`).swap16()],
    ["UTF-16 without a mark", utf16(text)],
    ["UTF-16, big-endian, without a mark", utf16(text).swap16()],
    ["empty documents", `---\n# nothing\n---\n${text}...\n---\n`],
    ["a directive", `%YAML 1.1\n---\n${text}`],
  ])("%s changes nothing", async ([, saved], context) => {
    const home = scratch(context, { "dags/a.yaml": text });
    const plain = await catalogIn(home).find("a");
    writeFileSync(join(home, "dags/a.yaml"), saved);
    expect(plain?.definition?.description).toBe("Größe 😀");
    expect((await catalogIn(home).find("a"))?.definition).toEqual(plain?.definition);
  });

  test.each([
    [Buffer.from("a: 1\r\nb: Größe\r\n", "latin1"), "f:2: .*code page; save the file as UTF-8"],
    [Buffer.from("name: long enough\nb: \0"), "f:2: .*not text"],
    [utf16("\uFEFFa\nb").subarray(0, -1), "f:2: .*half a character"],
    [Buffer.from("fffe000061000000", "hex"), "f:1: .*UTF-32"],
  ])("bytes that cannot be told are refused by line (%#)", (bytes, pattern) => {
    expect(() => decodeText(bytes, "f")).toThrow(new RegExp(pattern));
  });
});
