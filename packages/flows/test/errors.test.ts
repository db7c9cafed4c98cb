import { describe, expect, test } from "vitest";
import { formatProblem } from "../src/entry.ts";
import { entryOf, flowOf, messages } from "./reading.ts";

test.each([
  ["", "1:1 the file is empty"],
  ["- a", "1:1 a flow must be a map"],
  ["steps:\n\t- a", "2:1 .*indent with spaces"],
  ["steps:\n  - command: echo a: b", "2:14 .*in quotes"],
  ["steps:\n  - echo a: b", '2:5 unknown key "echo a".*needs quotes'],
  ["env:\n  A: `date`", "2:6 .*in quotes"],
  ["name:\u00a0a\nsteps: []", "1:1 .*no-break space"],
  ["name: a\nname: b", '2:1 duplicate key "name"'],
  ["timeoutSec: 1\nTimeoutSec: 2", "2:1 duplicate key"],
  ['name: "a\\0"', "1:7 .*NUL"],
  ["steps: &all [*all]\nx-a: 1", '1:14 no anchor "all"', 2],
  ["steps:\n  - comand: a", '2:5 unknown key "comand" in steps; did you mean "command"'],
  ["steps:\n  - {run: a b, retry_polcy: {}}", '2:16 .*did you mean "retry_policy"'],
  ["steps:\n  - {name: build, command: a}\n  - {command: a, depends: [biuld]}", '3:28 .*did you mean "build"'],
  ["steps:\n  - {name: a, command: a, depends: a}", '2:27 .*cycle: "a" → "a"'],
  ["steps:\n  - {id: stdout, command: a}", "2:10 .*reserved"],
  ["steps:\n  - {id: a-b, run: a b}", '2:10 step id "a-b"'],
  ["steps:\n  - {id: a, run: a b}\n  - {id: a, run: a b}", '3:10 duplicate step id "a"'],
  ["steps:\n  - {name: a, command: a}\n  - {id: a, command: a}", "3:10 .*name of another step"],
  ["steps:\n  - command: a\n    precondition: {condition: a, expected: 1}", "3:44 .*must be a string"],
  ["steps:\n  - {command: a, retryPolicy: {intervalSec: 1}}", '2:31 retryPolicy needs "limit"'],
  ["steps:\n  - {command: a, call: b}", '2:6 "command" cannot go with "call"'],
  ["steps:\n  - {action: noop, run: a}", '2:20 "run" cannot go with "action"'],
  ["steps:\n  - {run: a, with: {shell_args: [-e]}}", '2:20 "shell_args" needs "shell"'],
  ["steps:\n  - {run: a, outputs: [name: x]}", '2:14 .*needs an "id"'],
  ["steps:\n  - {action: file.wrte}", '2:14 .*did you mean "file.write"'],
  ["steps:\n  - {action: http.request, with: {url: a}}", '2:34 .*needs "method"'],
  ["steps:\n  - {id: a, action: human.task, with: {prompt: a, push_back: b}}", '2:51 unknown key "push_back"'],
  ["handler_on:\n  exit: {id: a, action: human.task, with: {prompt: a}}", "2:25 .*cannot be in a handler"],
  ["steps:\n  - {id: a, run: a, approval: {rewind_to: b}}\n  - {id: b, run: b}", '2:43 rewind_to "b"'],
  [
    "steps:\n  - {id: a, run: a}\n  - foreach: {items: [], steps: [{run: b, depends: a}]}",
    "3:52 .*not a step of this loop",
  ],
  [
    "steps:\n  - {action: router.route, with: {value: v, routes: {x: [b], y: [b]}}}\n  - {id: b, run: b}",
    "2:66 .*two routes",
  ],
  ["type: chain\nsteps: [{id: a, run: a b}, {run: b, depends: a}]", "2:37 .*chain has no"],
  ["timeoutSec: 1\nworking_dir: .", '2:1 .*"timeoutSec" on line 1 is Dagu 1.x.*"working_dir" on line 2 is 2.x'],
  ["steps:\n  - run: shutdown", '2:10 run "shutdown" is a flow to Dagu 1.x and a command to 2.x'],
  ["retryPolicy: {limit: 1}", "1:1 .*retry_policy"],
  ["params:\n  - {name: n, type: integer, default: many}", "2:30 .*whole number"],
  ["params:\n  - {name: n, type: string, pattern: (?=a)}", "2:38 .*RE2"],
  ["hist_retention_days: 1\nhist_retention_runs: 1", "2:1 .*exclude each other"],
  ["schedule: [{at: '2030-02-30T00:00:00Z'}]", "1:17 .*whole minute"],
  ["steps: [a]\n---\nsteps: [b]", '3:1 .*needs a "name"'],
  ["secrets:\n  - {name: A, provider: env}", '2:5 secrets needs "key"'],
  ["container: {exec: a, ports: [80]}", '1:12 .*"ports" cannot go'],
  ["container: {image: a}\nsteps: [{script: b}]", "2:10 a script cannot run in a container"],
  ["container: {image: a}\nsteps: [{command: b, shell: bash}]", '2:22 .*"shell"'],
  ['container: {image: a}\nsteps: [{command: "b\\nc"}]', "2:10 a command of several lines"],
  ["ssh: {host: a}\nsteps: [{script: b}]", "2:10 a script cannot run over ssh"],
  ["steps: [{executor: mail, command: a}]", "1:26 .*takes no command"],
])("%j is refused", (text, pattern, count = 1) => {
  const errors = messages("error", text);
  expect(errors).toHaveLength(count);
  expect(errors[0]).toMatch(new RegExp(`^${pattern}`));
  expect(entryOf(text).definition).toBeUndefined();
});

test.each([
  ...[
    "chat.completion",
    "harness.run",
    "acme/tool@v1",
    "source:./a",
    "k8s.run",
    "postgres.query",
    "s3.upload",
    "git.checkout",
    "state.get",
    "data.convert",
    "template.render",
  ].map((name) => [name, `steps: [{action: "${name}"}]`]),
  ...["llm", "harnesses", "tasks", "tools", "kubernetes", "redis", "s3", "resources", "actions", "step_types"].map(
    (name) => [name, `${name}: {}`],
  ),
  ...["llm", "messages"].map((name) => [name, `steps: [{run: a b, ${name}: []}]`]),
  ...["agent", "controller"].map((name) => [name, `type: ${name}`]),
  ["chat", "steps: [{type: chat}]"],
  ["oauth", "smtp: {oauth: {}}"],
  ["ref", "secrets: [{name: A, ref: b}]"],
  ["vault", "dialect: 2\nsecrets: [{name: A, provider: vault, key: b}]"],
  ["profile", "schedule: [{expression: 0 0 * * *, profile: a}]"],
])("%s is refused by name", (name, text) => {
  expect(messages("error", text ?? "")).toEqual([expect.stringContaining(`"${name}" is not supported`)]);
});

test("all faults come at once, each at the place where it was typed", () => {
  const text =
    "x-slow: &slow\n  timeoutSec: soon\nsteps:\n  - {<<: *slow, command: a}\n  - {<<: *slow, command: b, depends: z}\nshedule: x\n";
  const { problems } = entryOf(text, { base: "env: {}\n\nmailOn: {failure: maybe}" });
  expect(problems.map(({ file, line, column }) => `${file}:${line}:${column}`)).toEqual([
    "/nowhere/flow.yaml:2:15",
    "/nowhere/flow.yaml:5:38",
    "/nowhere/flow.yaml:6:1",
    "/nowhere/base.yaml:3:19",
  ]);
  expect(problems.map(formatProblem)[0]?.split("\n").slice(1)).toEqual([
    "  2 |   timeoutSec: soon",
    "    |               ^",
  ]);
});

describe("limits", () => {
  const nested = (depth: number) => `x-a: ${"[".repeat(depth - 1)}${"]".repeat(depth - 1)}`;
  const list = (count: number) => `[${Array(count).fill("a")}]`;

  test.each([
    ["FLOW_FILE_BYTES", { flowFileBytes: 10 }, "name: éé", "name: ééa"],
    ["YAML_DEPTH", {}, nested(64), nested(65)],
    ["YAML_DEPTH", { yamlDepth: 4 }, "x-a: &a [[1]]\nx-b: [*a]", "x-a: &a [[1]]\nx-b: [[*a]]"],
    ["YAML_NODES", { yamlNodes: 20 }, `x-a: ${list(17)}`, `x-a: ${list(18)}`],
    [
      "YAML_NODES",
      { yamlNodes: 20 },
      `x-a: &a ${list(3)}\nx-b: [*a, *a, *a]`,
      `x-a: &a ${list(3)}\nx-b: [*a, *a, *a, 1]`,
    ],
    ["YAML_NODES", { yamlNodes: 100 }, `steps: [${list(10)}, ${list(10)}]`, `steps: [${list(10)}, ${list(11)}]`],
    [
      "PARALLEL_ITEMS",
      {},
      `steps: [{call: a, parallel: ${list(1000)}}]`,
      `steps: [{call: a, parallel: ${list(1001)}}]`,
    ],
    ["STEPS_PER_STAGE", { stepsPerStage: 5 }, `steps: ${list(5)}`, `steps: ${list(6)}`],
    ["STEPS_PER_RUN", { stepsPerRun: 5 }, `steps: ${list(5)}`, `steps: ${list(6)}`],
  ])("%s, just under and just over (%j)", (setting, limits, under, over) => {
    expect(messages("error", under, { limits })).toEqual([]);
    expect(messages("error", over, { limits })).toEqual([expect.stringContaining(`MILLRACE_MAX_${setting}`)]);
  });

  test.each([
    [
      "aliases of aliases",
      Array.from({ length: 30 }, (_, n) => `x-${n}: &a${n} [${n ? Array(9).fill(`*a${n - 1}`) : 1}]`).join("\n"),
    ],
    ["aliases of a long text", `x-a: &a ${"a".repeat(100_000)}\nx-b: [${Array(1000).fill("*a")}]`],
    [
      "calls of a long function",
      `functions: [{name: f, params: a, command: ${"$a".repeat(5000)}}]\nsteps: [call: {function: f, args: {a: ${"a".repeat(20_000)}}}]`,
    ],
    ["many defaults for many steps", `defaults: {env: [${Array(1000).fill("a=b")}]}\nsteps: ${list(600)}`],
    ["brackets without end", "[".repeat(400_000)],
    ["dashes without end", "- ".repeat(200_000)],
  ])("%s are refused", (_, text) => {
    expect(messages("error", text)).toEqual([expect.stringContaining("MILLRACE_MAX_YAML_")]);
  });

  test("a flood of stray brackets gives one error", () => {
    expect(messages("error", "]".repeat(400_000))).toEqual([expect.stringMatching(/^1:1 this is not valid YAML/)]);
  });

  test("10,000 steps are read, and so are 10,000 faults", () => {
    const steps = (depends: (n: number) => string) =>
      `steps:\n${Array.from({ length: 10_000 }, (_, n) => `  - {name: s${n}, command: a, depends: [${depends(n)}]}`).join("\n")}`;
    expect(flowOf(steps((n) => (n < 9999 ? `s${n + 1}` : ""))).steps).toHaveLength(10_000);
    const errors = messages(
      "error",
      steps((n) => `t${n}`),
    );
    expect([errors.length, errors.at(-1)]).toEqual([101, expect.stringContaining("further errors are left out")]);
  });
});
