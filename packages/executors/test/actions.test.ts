import { existsSync, readFileSync, statSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import type { JsonObject } from "@millrace/model";
import { scratch, writeFiles } from "@millrace/testing/scratch";
import { until } from "@millrace/testing/until";
import { expect, test } from "vitest";
import { runStep, shell, startStep } from "./support/step.ts";

function file(folder: string, action: string, config: JsonObject) {
  return runStep("file", { commands: [action], config }, folder);
}

test("file.write replaces nothing and makes no folder unless told to", async (t) => {
  const folder = scratch(t, { old: "mine" });
  expect((await file(folder, "write", { path: "old", content: "x" })).message).toContain("set overwrite");
  expect((await file(folder, "write", { path: "a/new", content: "x" })).message).toContain("set create_dirs");
  await file(folder, "write", { path: "a/new", content: "x", createDirs: true });
  await file(folder, "write", { path: "old", content: "ours", overwrite: true, mode: "0755" });
  const modes = ["a", "a/new", "old"].map((path) => statSync(join(folder, path)).mode & 0o777);
  expect([modes, readFileSync(join(folder, "old"), "utf8")]).toEqual([[0o750, 0o600, 0o755], "ours"]);
});

test("file.copy takes a folder only with recursive, and never into itself", async (t) => {
  const folder = scratch(t, { "in/sub/tool": "#!/bin/sh\necho ran" });
  symlinkSync("sub/tool", join(folder, "in/link"));
  symlinkSync("in", join(folder, "alias"));
  expect((await file(folder, "copy", { source: "in", destination: "out" })).message).toContain("set recursive");
  expect((await file(folder, "copy", { source: "in", destination: "alias/x", recursive: true })).message).toContain(
    "inside",
  );
  await file(folder, "copy", { source: "in", destination: "out", recursive: true });
  expect(await shell(folder, "readlink out/link; out/link")).toBe("sub/tool\nran");
});

test("file.delete needs recursive for a full folder, and missing_ok for none", async (t) => {
  const folder = scratch(t, { "in/a": "" });
  expect((await file(folder, "delete", { path: "in" })).message).toContain("set recursive");
  expect(JSON.parse((await file(folder, "delete", { path: "in", recursive: true })).stdout).deleted).toBe(true);
  expect((await file(folder, "delete", { path: "in" })).message).toContain("set missing_ok");
  expect(JSON.parse((await file(folder, "delete", { path: "in", missingOk: true })).stdout).deleted).toBe(false);
});

test("dry_run changes nothing", async (t) => {
  const folder = scratch(t, { a: "kept" });
  const settings = { path: "new/b", source: "a", destination: "new/b", content: "x", createDirs: true, dryRun: true };
  for (const action of ["mkdir", "write", "copy", "move"])
    expect((await file(folder, action, settings)).exitCode).toBe(0);
  await file(folder, "delete", { path: "a", dryRun: true });
  expect([existsSync(join(folder, "a")), existsSync(join(folder, "new"))]).toEqual([true, false]);
});

test("file.read, file.stat and file.list report what is there", async (t) => {
  const folder = scratch(t, { "in/a.csv": "12345", "in/sub/b.csv": "", "in/c.txt": "" });
  expect((await file(folder, "read", { path: "in/a.csv" })).stdout).toBe("12345");
  expect((await file(folder, "read", { path: "in/a.csv", maxBytes: 4 })).message).toContain("max_bytes is 4");
  expect(JSON.parse((await file(folder, "stat", { path: "in/a.csv" })).stdout)).toMatchObject({
    type: "file",
    size: 5,
  });
  const { entries } = JSON.parse(
    (await file(folder, "list", { path: "in", pattern: "**/*.csv", recursive: true })).stdout,
  );
  expect(entries).toMatchObject([{ relativePath: "a.csv" }, { relativePath: "sub/b.csv" }]);
});

test("wait.file ends when the file comes", async (t) => {
  const folder = scratch(t);
  const step = startStep("wait", { commands: ["file"], config: { path: "ready", pollInterval: "5ms" } }, folder);
  await until("the wait", () => step.seen.stderr.includes("is missing"));
  writeFiles(folder, { ready: "" });
  expect((await step.ended).exitCode).toBe(0);
});

test("a wait lasts its time, and one longer than a timer can be lasts until it is stopped", async (t) => {
  const long = startStep("wait", { commands: ["duration"], config: { duration: "30d1h" } }, scratch(t));
  const end = Date.now() + 100;
  await runStep("wait", { commands: ["until"], config: { until: new Date(end).toISOString() } }, scratch(t));
  expect(Date.now()).toBeGreaterThanOrEqual(end);
  long.stop();
  expect((await long.ended).message).toBe("the step was stopped");
});

test.for([
  ["duration", { duration: "soon" }, "wait.duration: duration must be"],
  ["until", { until: "2030-01-01 06:00" }, "wait.until: until must be a time with its zone"],
  ["forever", {}, "use one of duration, until, file, http"],
] as const)("wait.%s names its fault", async ([action, config, fault], t) => {
  expect((await runStep("wait", { commands: [action], config }, scratch(t))).message).toContain(fault);
});

test.for(["hello", "hello\n"])("log ends %j with one line break", async (message, t) => {
  expect((await runStep("log", { config: { message } }, scratch(t))).stdout).toBe("hello\n");
});
