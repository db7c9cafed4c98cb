import { globMatcher } from "@millrace/files/globs";
import { expect, test } from "vitest";
import { flowOf, messages } from "./reading.ts";

const build = (...steps: string[]) => `type: build\nsteps:\n${steps.map((step) => `  - {${step}}\n`).join("")}`;
const reads = (path: string) => `inputs: [{name: in, path: '${path}'}]`;
const makes = (id: string, path: string) => `id: ${id}, run: a b, outputs: [{name: out, path: '${path}'}]`;

test.each([
  ["a.txt", "./sub/../a.txt"],
  ["a.txt", "/nowhere/a.txt"],
  ["${params.dir}/a", "$dir/a"],
  ["a.txt", "${env.OWN}.txt"],
])("the step that makes %s comes before the one that reads %s", (made, read) => {
  const { steps } = flowOf(build(`run: a b, env: {OWN: a}, ${reads(read)}`, makes("maker", made), makes("other", "b")));
  expect(steps.map(({ needs }) => needs)).toEqual([["maker"], [], []]);
});

test("a reusable step's cache names just its files, wherever the step runs", () => {
  const odd = "a[1]{b,c}*?(d|e)+!.txt";
  const [step] = flowOf(`working_dir: sub\n${build(`${makes("a", "../out")}, ${reads(odd)}`)}`).steps;
  expect(step?.cache?.outputs).toEqual(["/nowhere/out"]);
  const matches = globMatcher(step?.cache?.inputs ?? []);
  expect([odd, "a1bxy(d|e)+!.txt"].map((name) => matches(`/nowhere/sub/${name}`))).toEqual([true, false]);
});

test("paths that are not known yet enter the cache by reference, after what the step wrote itself", () => {
  const [step] = flowOf(build(`${makes("a", "$OUT")}, ${reads("~/in")}, cache: {key: k, inputs: tool.sh}`)).steps;
  expect(step?.cache).toEqual({ key: ["k"], inputs: ["tool.sh", "${inputs.in}"], outputs: ["${steps.a.outputs.out}"] });
});

test.each([
  build(`${makes("a", "a")}, cache: false`),
  build(`${makes("a", "a")}, output: TEXT`),
  build(`${makes("a", "a")}, approval: {}`),
  build(`${makes("a", "a")}, repeat_policy: {repeat: until, exit_code: [0]}`),
  build(`${makes("a", "a")}, depends: b`, makes("b", "b")),
  build("id: a, run: a b, outputs: [{name: out, path: a}, {name: value}]"),
  build(`run: a b, ${reads("a")}`),
  `secrets: [{name: A, provider: env, key: A}]\n${build(makes("a", "a"))}`,
])("the first step always runs in %j", (text) => {
  expect(flowOf(text).steps[0]?.cache).toBeUndefined();
});

test.each([
  [`steps: [{${makes("a", "a")}}]`, 'need "type: build"'],
  [build(makes("a", "a"), makes("b", "./a")), 'multiple producers, "a" and "b"'],
  [build(`${makes("a", "a")}, ${reads("./a")}`), "both an input and the output"],
  [build(`${makes("a", "a")}, ${reads("b")}`, `${makes("b", "b")}, ${reads("a")}`), "cycle"],
  [build("id: a, run: a b, outputs: [{name: a, path: a}, {name: b, path: b}]"), "one output"],
  [build("id: a, run: a b, outputs: [{name: a, path: a, type: json}]"), "not both"],
  [build("id: a, run: a b, outputs: [{name: a-b, path: a}]"), "must be a letter"],
  [build("run: a b, outputs: [{name: a, path: a}]"), 'needs an "id"'],
  [build("run: a b, inputs: [{name: a, path: a}, {name: a, path: b}]"), "duplicate input"],
  [build("run: a b, inputs: [{name: a}]"), 'needs "path"'],
  [build(makes("a", " ")), "blank"],
  [build(makes("a", "$(date)")), "must resolve before"],
  [build(makes("a", "${steps.b.outputs.c}")), "must resolve before"],
  [build(`${makes("a", "a")}, continue_on: {failure: true, mark_success: true}`), "mark_success"],
  [build(`${makes("a", "a")}, preconditions: ['test -e \${outputs.out}']`), "only while the command runs"],
  [build(`${makes("a", "a")}, container: {image: alpine}`), "outside a container"],
  [build(`action: noop, ${reads("a")}`), "only for a command"],
  [build(`foreach: {items: [1], steps: [{${makes("a", "a")}}]}`), "cannot be in a loop"],
  [`type: build\nhandler_on: {exit: {${makes("a", "a")}}}`, "cannot be in a handler"],
])("%j is refused", (text, message) => {
  expect(messages("error", text)).toEqual([expect.stringContaining(message)]);
});

test("a reference to a file that is not declared gives a warning", () => {
  expect(messages("warning", build(`run: 'cat \${inputs.inn}', ${reads("a")}`))).toEqual([
    expect.stringContaining('did you mean "inputs.in"'),
  ]);
});
