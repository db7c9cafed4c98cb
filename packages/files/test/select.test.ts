import { chmodSync, symlinkSync, utimesSync, writeFileSync } from "node:fs";
import { join, relative } from "node:path";
import { scratch } from "@millrace/testing/scratch";
import { expect, test } from "vitest";
import { escapeGlob, InputFiles, targetsOf } from "../src/cache/index.ts";

const { signal } = new AbortController();

test.for<[pattern: string, paths: string]>([
  ["*.c", "a.c"],
  ["**/*.c", "a.c link/x.c src/b.c src/deep/c.c"],
  ["./src/*/", "src/b.c src/deep src/deep/c.c"],
  ["src", "src src/b.c src/deep src/deep/c.c"],
  ["src/.", "src/b.c src/deep src/deep/c.c"],
  ["{src/deep,../lib}/*.c", "../lib/x.c src/deep/c.c"],
  ["{a,{none,src/b}}.c", "a.c src/b.c"],
  [`${escapeGlob("odd [1] {a,b}")}/*`, "odd [1] {a,b}/(x)"],
  ["none/**", ""],
  ["a.c/below", ""],
])("the input %s selects %s", async ([pattern, paths], context) => {
  const names = ["a.c", "src/b.c", "src/deep/c.c", "src/__pycache__/d.c", "odd [1] {a,b}/(x)", "../lib/x.c"];
  const folder = join(scratch(context, Object.fromEntries(names.map((name) => [join("step", name), ""]))), "step");
  symlinkSync("../lib", join(folder, "link"));
  const { digests } = await InputFiles.read(targetsOf(pattern, folder), signal);
  expect(
    Array.from(digests.keys(), (path) => relative(folder, path))
      .sort()
      .join(" "),
  ).toBe(paths);
});

test("an input has changed if its executable bit has, or its bytes behind the same size and time", async (context) => {
  const folder = scratch(context, { input: "one" });
  const path = join(folder, "input");
  const read = (): Promise<InputFiles> => InputFiles.read(targetsOf("*", folder), signal);
  chmodSync(path, 0o644);
  utimesSync(path, 1, 1);
  const first = await read();
  expect(await first.findChanged(new Set(), signal)).toBeUndefined();
  writeFileSync(path, "two");
  utimesSync(path, 1, 1);
  expect(await first.findChanged(new Set(), signal)).toBe(path);
  const second = await read();
  chmodSync(path, 0o755);
  expect(await second.findChanged(new Set(), signal)).toBe(path);
});
