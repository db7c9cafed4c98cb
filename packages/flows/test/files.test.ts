import { defaultLimits } from "@millrace/model";
import { describe, expect, test } from "vitest";
import { readSource } from "../src/source.ts";
import { entryOf, flowOf, messages } from "./reading.ts";

describe("cache", () => {
  const empty = { key: [], inputs: [], outputs: [] };

  test.each([
    ["true", empty],
    ["{}", empty],
    ["false", undefined],
    [
      "{key: 1.10, inputs: ../src/**, outputs: [dist/**, a..b], ttl: 1m30s}",
      { key: ["1.10"], inputs: ["../src/**"], outputs: ["dist/**", "a..b"], ttlMs: 90_000 },
    ],
  ])("%s is read", (written, cache) => {
    expect(flowOf(`steps: [{run: a b, cache: ${written}}]`).steps[0]?.cache).toEqual(cache);
  });

  test.each([
    ["timeoutSec", "1"],
    ["timeout_sec", "2"],
  ])("it leaves the dialect to %s", (key, dialect) => {
    const { source } = entryOf(`steps: [{command: a, ${key}: 1, cache: {key: a, inputs: b, outputs: c, ttl: 1h}}]`);
    expect(source?.dialect).toBe(dialect);
  });

  test.each([
    ["run: a b, cache: {inputs: 'a['}", "invalid pattern"],
    ["run: a b, cache: {inputs: ''}", "invalid pattern"],
    ["run: a b, cache: {inputs: '!a'}", "cannot exclude"],
    ...["/tmp/a", "~/a", "a/../../b", "..", "{a,../b}", "{a,/b}"].map((path) => [
      `run: a b, cache: {outputs: '${path}'}`,
      "leaves the step's folder",
    ]),
    ["run: a b, cache: {ttl: soon}", "must be a duration"],
    ["run: a b, cache: {ttl: 0}", "more than 0"],
    ["run: a b, cache: {input: a}", 'did you mean "inputs"'],
    ["run: a b, cache: [a]", "true or false or a map"],
    ["call: a, cache: true", "starts another flow"],
    ["call: a, parallel: [1], cache: true", "starts another flow"],
    ["action: dag.enqueue, with: {dag: a}, cache: true", "starts another flow"],
    ["foreach: {items: [1], steps: [{run: a b}]}, cache: true", "inner steps"],
    ["run: a b, approval: {}, cache: true", "waits for a person"],
    ["id: a, action: human.task, with: {prompt: b}, cache: true", "waits for a person"],
    ["run: a b, repeat_policy: {repeat: until, exit_code: [0]}, cache: true", "repeat policy"],
    ["action: router.route, with: {value: a, routes: {}}, cache: true", "is a router"],
  ])("%s is refused", (step, message) => {
    expect(messages("error", `steps:\n  - {${step}}`)).toEqual([expect.stringMatching(`^2:.*${message}`)]);
  });
});

describe("the run's folders", () => {
  test.each([
    ["steps: [{run: ls $MILLRACE_ARTIFACTS_DIR}]", { artifacts: true, mentionsWorkspace: true }],
    ["steps: [{run: ls $MILLRACE_WORKSPACE}]", { artifacts: false, mentionsWorkspace: true }],
    ["description: Uses MILLRACE_WORKSPACE.", { mentionsWorkspace: false }],
    ["artifacts: {dir: $HOME/kept}", { artifacts: false, artifactsDir: "$HOME/kept" }],
  ])("%s", (text, expected) => {
    expect(flowOf(text)).toMatchObject(expected);
    expect(messages("warning", text)).toEqual([]);
  });

  test("a mention in the base counts", () => {
    expect(flowOf("steps: [a]", { base: "env: {TOOLS: $MILLRACE_FLOW_DIR/bin}" }).mentionsWorkspace).toBe(true);
  });
});

describe("artifacts", () => {
  test.each(["action: artifact.list", "run: a b, stdout: {artifact: a}", "run: a b, stderr: {artifact: a}"])(
    "%s turns them on, and is refused where they are off",
    (step) => {
      const text = `steps: [{${step}}]`;
      expect(flowOf(text).artifacts).toBe(true);
      expect(messages("error", `${text}\nartifacts: {enabled: false}`)).toEqual([
        expect.stringMatching(/^1:.*"artifacts.enabled" is false/),
      ]);
    },
  );

  test("a mention does not turn them on against the flow's word", () => {
    expect(flowOf("artifacts: {enabled: false}\nsteps: [{run: ls $DAG_RUN_ARTIFACTS_DIR}]").artifacts).toBe(false);
  });
});

describe("dependencies", () => {
  test("every document gets those of all steps, loops, handlers and documents", () => {
    const text = `
handler_on: {exit: {run: a b, dependencies: ./exit.sh}}
steps:
  - {run: a b, dependencies: [lib/, exit.sh]}
  - foreach: {items: [1], steps: [{run: a b, dependencies: "loop/*.sh"}]}
---
name: later
steps: [{run: a b, dependencies: later.sh}]`;
    const { source } = entryOf(text);
    const later = source && readSource(source, { part: "later", child: true, limits: defaultLimits });
    expect(flowOf(text).dependencies).toEqual(["lib", "exit.sh", "loop/*.sh", "later.sh"]);
    expect(later?.dependencies).toEqual(flowOf(text).dependencies);
  });

  test.each([
    ["[]", "is empty"],
    ["''", "invalid pattern"],
    ["' '", "is blank"],
    ["'a['", "invalid pattern"],
    ["'${params.file}'", "must be literal"],
    ["$DIR/a", "must be literal"],
    ["/etc/hosts", "must be relative"],
    ["a/../../b", "escapes"],
    ["a/.git/config", "points into .git"],
    ["{a: b}", "must be text or a list"],
  ])("%s is refused", (written, message) => {
    expect(messages("error", `steps:\n  - {run: a b, dependencies: ${written}}`)).toEqual([
      expect.stringMatching(`^2:.*dependencies.*${message}`),
    ]);
  });
});
