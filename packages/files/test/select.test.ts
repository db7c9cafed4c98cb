import { chmodSync, symlinkSync, utimesSync, writeFileSync } from "node:fs";
import { join, relative } from "node:path";
import { scratch } from "@millrace/testing/scratch";
import { expect, test } from "vitest";
import { escapeGlob, InputFiles, namedIn, targetsOf } from "../src/cache/index.ts";
import { CHUNK_BYTES } from "../src/chunks.ts";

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
  ["{a..c}.c", "a.c"],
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

test.for<[pattern: string, names: string[]]>([
  ["p{1..10}.txt", ["p10.txt", "p5.txt"]],
  ["p{10..01}.txt", ["p05.txt", "p10.txt"]],
  ["p{{4..5},11}.txt", ["p11.txt", "p5.txt"]],
])("the range in %s counts as a shell's does", async ([pattern, names], context) => {
  const folder = scratch(context, { "p5.txt": "", "p05.txt": "", "p10.txt": "", "p11.txt": "" });
  const { digests } = await InputFiles.read(targetsOf(pattern, folder), signal);
  expect(Array.from(digests.keys(), (path) => relative(folder, path)).sort()).toEqual(names);
});

test.for(["{1..9..2}", "{a..9}", "{1..5000}"])("the range %s is refused", (pattern) => {
  expect(() => targetsOf(pattern, "/")).toThrow("is not a range");
});

test("a text or an input names a variable by a whole word", async (context) => {
  expect(namedIn("printenv A; env.B; $C_2; XD", ["A", "B", "C", "D"])).toEqual(["A", "B"]);
  const folder = scratch(context, { large: `${" ".repeat(CHUNK_BYTES - 3)}ACROSS LONGER` });
  const { named } = await InputFiles.read(targetsOf("*", folder), signal, ["ACROSS", "LONG"]);
  expect([...named]).toEqual(["ACROSS"]);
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
