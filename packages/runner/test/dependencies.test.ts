import { execFileSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync, statSync, symlinkSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { scratch } from "@millrace/testing/scratch";
import { expect, test } from "vitest";
import { stageDependencies } from "../src/yaml/dependencies.ts";

const files = { "flow/a.txt": "a", "flow/lib/b.sh": "#!/bin/sh", "flow/lib/deep/c.sh": "c", "flow/lib/.git/HEAD": "" };

async function stage(root: string, patterns: string[], folder = "flow"): Promise<string[]> {
  await stageDependencies(patterns, join(root, folder), join(root, "work"), new AbortController().signal);
  return readdirSync(join(root, "work"), { recursive: true, encoding: "utf8" }).sort();
}

const wholeLib = ["lib", "lib/b.sh", "lib/deep", "lib/deep/c.sh"];

test.for([
  { patterns: ["lib/deep/c.sh"], copied: ["lib", "lib/deep", "lib/deep/c.sh"] },
  { patterns: ["lib/*.sh"], copied: ["lib", "lib/b.sh"] },
  { patterns: ["[a-c].tx?"], copied: ["a.txt"] },
  { patterns: ["**/*.sh"], copied: wholeLib },
  { patterns: ["lib/b.sh", "lib", "lib/**"], copied: wholeLib },
  { patterns: ["."], copied: ["a.txt", ...wholeLib] },
])("$patterns selects its files, though the flow's folder is a link", async ({ patterns, copied }, t) => {
  const root = scratch(t, files);
  symlinkSync("flow", join(root, "current"));
  expect(await stage(root, patterns, "current")).toEqual(copied);
});

test("a second copy keeps modes, and does not write through a link that a step left", async (t) => {
  const root = scratch(t, { ...files, "work/own": "", "other/b.sh": "other" });
  symlinkSync("../other", join(root, "work/lib"));
  expect(await stage(root, ["lib/b.sh"])).toEqual(["lib", "lib/b.sh", "own"]);
  expect(statSync(join(root, "work/lib/b.sh")).mode).toBe(statSync(join(root, "flow/lib/b.sh")).mode);
  expect(readFileSync(join(root, "other/b.sh"), "utf8")).toBe("other");
});

test.for([
  ["missing", "matched no files"],
  ["lib/*.py", "matched no files"],
  ["a.txt/*", "matched no files"],
  ["link", "link is a symlink"],
  ["link/b.sh", "link is a symlink"],
  ["link/*.sh", "link is a symlink"],
  ["p*", "pipe is a special file"],
  ["large", "exceeds the limit of 256 MiB"],
])("%s fails by name, and nothing is copied", async ([pattern = "", message = ""], t) => {
  const root = scratch(t, { ...files, "flow/large": "" });
  symlinkSync("lib", join(root, "flow/link"));
  execFileSync("mkfifo", [join(root, "flow/pipe")]);
  truncateSync(join(root, "flow/large"), 257 * 2 ** 20);
  const staging = stage(root, ["a.txt", pattern]);
  await expect(staging).rejects.toThrow(`"${pattern}" in dependencies`);
  await expect(staging).rejects.toThrow(message);
  expect(existsSync(join(root, "work"))).toBe(false);
});
