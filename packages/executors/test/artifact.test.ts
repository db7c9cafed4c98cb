import { readdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import type { JsonObject } from "@millrace/model";
import { scratch } from "@millrace/testing/scratch";
import { expect, test } from "vitest";
import { runStep } from "./support/step.ts";

function artifact(folder: string, action: string, config: JsonObject) {
  return runStep("artifact", { commands: [action], config }, folder, { artifactsDir: join(folder, "kept") });
}

test("artifacts are written, read and listed by their paths within the folder", async (t) => {
  const folder = scratch(t, {});
  const printed = async (action: string, config: JsonObject) =>
    JSON.parse((await artifact(folder, action, config)).stdout);
  expect(await printed("write", { path: "./a/b.md", content: "é" })).toEqual({
    operation: "write",
    path: "a/b.md",
    bytes: 2,
    created: true,
  });
  await artifact(folder, "write", { path: "a/c.txt", content: "" });
  expect((await artifact(folder, "write", { path: "a/b.md", content: "x" })).message).toContain("set overwrite");
  expect((await artifact(folder, "read", { path: "a/b.md" })).stdout).toBe("é");
  expect((await artifact(folder, "read", { path: "a/b.md", maxBytes: 1 })).message).toContain("max_bytes");
  expect(await printed("read", { path: "a/b.md", format: "json" })).toMatchObject({
    path: "a/b.md",
    exists: true,
    bytes: 2,
    mode: "-rw-------",
    content: "é",
  });
  expect(await printed("list", { path: "a/", pattern: "a/*.md" })).toMatchObject({
    path: "a",
    files: 1,
    entries: [{ path: "a/b.md", type: "file", isRegular: true }],
  });
  expect(await printed("list", { includeDirs: true })).toMatchObject({
    path: ".",
    files: 0,
    entries: [{ path: "a", isDir: true }],
  });
});

test("no path leads out of the artifacts", async (t) => {
  const folder = scratch(t, { "kept/own": "own", "other/file": "other" });
  symlinkSync("../other", join(folder, "kept/folder"));
  symlinkSync("../other/file", join(folder, "kept/file"));
  symlinkSync("../other/new", join(folder, "kept/dangling"));
  symlinkSync("own", join(folder, "kept/inner"));
  const written = ["../other/file", "..\\other", join(folder, "other/file"), "~/other/file", "C:/file"];
  for (const path of [...written, "file", "folder", "folder/file", "folder/deep/new"]) {
    for (const action of ["write", "read", "list"]) {
      const { message } = await artifact(folder, action, { path, content: "x", overwrite: true });
      expect(message).toContain(written.includes(path) ? "must be relative" : "through a link");
    }
  }
  await artifact(folder, "write", { path: "dangling", content: "x", overwrite: true, atomic: false });
  expect(readdirSync(join(folder, "other"))).toEqual(["file"]);
  expect(readFileSync(join(folder, "other/file"), "utf8")).toBe("other");
  expect((await artifact(folder, "read", { path: "inner" })).stdout).toBe("own");
});
