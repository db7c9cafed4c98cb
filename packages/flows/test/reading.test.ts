import { defaultLimits as limits } from "@millrace/model";
import { describe, expect, test } from "vitest";
import { toRunnable } from "../src/plan.ts";
import { hasPart, readSource } from "../src/source.ts";
import { entryOf, flowOf, messages } from "./reading.ts";

const executor = (name: string, commands: string[], config = {}) => ({
  kind: "executor",
  executor: name,
  commands,
  config,
});

test.each<[string, object, string?]>([
  ["echo hi", { kind: "commands", commands: ["echo hi"], maybeWords: false }],
  ["{command: [ls, -l, 01]}", { kind: "commands", commands: ["ls", "-l", "01"], maybeWords: true }],
  ["{run: [ls, pwd]}", { kind: "commands", commands: ["ls", "pwd"], maybeWords: false }],
  ['{command: "true\\n"}', { kind: "commands", commands: ["true"], maybeWords: false }],
  ['{command: "a\\nb"}', { kind: "script", script: "a\nb\n" }],
  ["{command: python3 -u, script: pass}", { kind: "script", script: "pass", interpreter: "python3 -u" }],
  ["{action: exec, with: {command: ls, args: [a b, 1.10]}}", { kind: "program", words: ["ls", "a b", "1.10"] }],
  [
    "{run: kid, params: 'A=\"x y\" b'}",
    { kind: "child", flow: "kid", params: [{ name: "A", value: "x y" }, { value: "b" }] },
  ],
  [
    "{call: kid, parallel: [a, 2, 03, {k: no}], maxConcurrent: 2}",
    { kind: "child", flow: "kid", parallel: { items: ["a", 2, "03", { k: "no" }], maxConcurrent: 2 } },
  ],
  [
    "{action: dag.run, with: {dag: kid}, parallel: $LIST}",
    { kind: "child", flow: "kid", parallel: { items: "$LIST", maxConcurrent: 10 } },
  ],
  [
    "{action: dag.enqueue, with: {dag: kid, queue: slow, params: {a: 1}}}",
    { kind: "enqueue", flow: "kid", queue: "slow", params: [{ name: "a", value: "1" }] },
  ],
  ["{action: outputs.write, with: {values: {a_b: 1.10}}}", { kind: "publish", values: { a_b: "1.10" } }],
  ["{action: noop}", { kind: "nothing" }],
  [
    "{call: {function: f, args: {a: $b, ab: 2}}}",
    { kind: "commands", commands: ["echo $b 2 $abc"], maybeWords: false },
    "functions: [{name: f, params: a ab, command: echo $a $ab $abc}]",
  ],
  [
    "{executor: {type: http, config: {SkipTLSVerify: true}}, command: GET x}",
    executor("http", ["GET x"], { skipTLSVerify: true }),
  ],
  [
    "{action: http.request, with: {method: GET, url: x, skip_tls_verify: true, headers: {x_id: 01}, body: {a_b: 1.50}}}",
    executor("http", [], { method: "GET", url: "x", skipTLSVerify: true, headers: { x_id: "01" }, body: { a_b: 1.5 } }),
  ],
  ["{type: jq, command: .a, script: '{}'}", { ...executor("jq", [".a"]), script: "{}" }],
  ["{action: jq.filter, with: {filter: .a, data: {a: 1}}}", executor("jq", [".a"], { data: { a: 1 } })],
  [
    "{action: archive.extract, with: {source: a, strip_components: 1}}",
    executor("archive", ["extract"], { source: "a", stripComponents: 1 }),
  ],
  [
    "{action: file.write, with: {path: a, content: b, mode: 0644}}",
    executor("file", ["write"], { path: "a", content: "b", mode: "0644" }),
  ],
  [
    "{action: wait.file, with: {path: a, poll_interval: 2s}}",
    executor("wait", ["file"], { path: "a", pollInterval: "2s" }),
  ],
  ["{action: log.write, with: {message: hi}}", executor("log", [], { message: "hi" })],
  [
    "{type: mail, config: {to: a}}",
    executor("mail", [], { to: "a", from: "me", smtp: { host: "h", username: "me" } }),
    "smtp: {host: h, username: me}",
  ],
  ["uptime", executor("ssh", ["uptime"], { host: "h", strictHostKey: true }), "ssh: {host: h}"],
  ["{type: ssh, config: {ip: i}, command: w}", executor("ssh", ["w"], { ip: "i" }), "ssh: {host: h}"],
  [
    "{action: ssh.run, with: {user: u, command: w}}",
    executor("ssh", ["w"], { host: "h", user: "u", strictHostKey: false }),
    "ssh: {host: h, strict_host_key: false}",
  ],
  [
    "{action: docker.run, with: {image: i, auto_remove: true, host: {a_b: 1}, exec: {working_dir: d}}}",
    executor("docker", [], { image: "i", autoRemove: true, host: { a_b: 1 }, exec: { workingDir: "d" } }),
  ],
  ["{container: web, command: ls}", executor("container", ["ls"], { exec: "web" }), "container: {image: i}"],
  ["{container: {image: i, workDir: /w}}", executor("container", [], { image: "i", workingDir: "/w" })],
  ["a && b", executor("run-container", ["bash -e -c 'a && b'"]), "container: {image: i, shell: [bash, -e]}"],
  ["ls", executor("run-container", ["ls"]), "container: {image: i}\nssh: {host: h}"],
  [
    "{executor: {type: docker, config: {image: j}}, command: ls}",
    executor("run-container", ["ls"]),
    "container: {image: i}",
  ],
  ["{action: docker.run, with: {image: j}}", executor("docker", [], { image: "j" }), "container: {image: i}"],
  [
    "{action: exec, with: {command: echo, args: [a b]}}",
    executor("run-container", ["echo 'a b'"]),
    "container: {image: i}",
  ],
  ["{type: shell, command: ls}", { kind: "commands", commands: ["ls"], maybeWords: false }, "container: {image: i}"],
])("the step %s", (step, action, root = "") => {
  expect(flowOf(`${root}\nsteps:\n  - ${step}`).steps[0]?.action).toEqual(action);
});

test.each<[string, object]>([
  ["output: $ROW_COUNT", { outputs: { variable: { name: "ROW_COUNT", key: "rowCount" } } }],
  ["output: {name: A, omit: yes}", { outputs: { variable: { name: "A", key: undefined } } }],
  [
    "output: {v: {from: stdout, decode: json, select: .a}, w: 1}",
    { outputs: { decoded: { v: { from: "stdout", decode: "json", select: ".a" }, w: { from: "value", value: 1 } } } },
  ],
  [
    "stdout: {artifact: r.txt, outputs: {decode: json}}",
    { stdout: { path: "r.txt", relativeTo: "artifacts" }, outputs: { published: { decode: "json" } } },
  ],
  [
    "retryPolicy: {limit: $N, backoff: true, exitCodes: 3}",
    { retry: { limit: "$N", intervalSec: "0", factor: 2, exitCodes: [3] } },
  ],
  ["repeatPolicy: {repeat: true, intervalSec: 2}", { repeat: { mode: "while", intervalMs: 2000, exitCodes: [] } }],
  [
    "repeatPolicy: {condition: $A, expected: ok}",
    { repeat: { mode: "until", condition: { kind: "compare", value: "$A", expected: "ok" } } },
  ],
  ["repeatPolicy: {exitCode: [1]}", { repeat: { mode: "while", exitCodes: [1] } }],
  ["repeatPolicy: {repeat: false, intervalSec: 1}", { repeat: undefined }],
  ["continueOn: skipped", { continueOn: { failure: false, skipped: true } }],
  [
    "continueOn: {failed: on, output: oops, exitCode: 2}",
    { continueOn: { failure: true, output: ["oops"], exitCodes: [2] } },
  ],
  ["precondition: test -e a", { preconditions: [{ kind: "command", command: "test -e a", negate: false }] }],
  [
    "preconditions: [{eval: $(a), expected: b, negate: true}]",
    { preconditions: [{ kind: "compare", evaluates: true, negate: true }] },
  ],
  ["shell: bash -o 'pipe fail'", { shell: ["bash", "-o", "pipe fail"] }],
  ["TIMEOUTSEC: 3", { timeoutMs: 3000 }],
  [
    "approval: {prompt: Go, input: [A, B], required: [B]}",
    {
      question: {
        prompt: "Go",
        into: "variables",
        fields: [
          { name: "A", required: false },
          { name: "B", required: true },
        ],
      },
    },
  ],
])("a step with %s", (line, wanted) => {
  expect(flowOf(`steps:\n  - command: a\n    ${line}`).steps[0]).toMatchObject(wanted);
});

test.each<[string, object]>([
  [
    "steps: []",
    {
      name: "flow",
      dotenv: [".env"],
      workingDir: { kind: "inherited" },
      retention: { days: 30 },
      cleanUpMs: 300_000,
      maxActiveRuns: undefined,
    },
  ],
  ["dialect: 2", { workingDir: { kind: "perRun" }, syntax: { scoped: true, backticks: false }, artifacts: false }],
  ["dotenv: []", { dotenv: [] }],
  ["dotenv: a.env", { dotenv: [".env", "a.env"] }],
  ["tags: ' Daily, ETL'", { tags: ["daily", "etl"] }],
  ["labels: {team: ops}", { tags: ["team=ops"] }],
  [
    "maxActiveRuns: -1\nhistRetentionDays: -1",
    { maxActiveRuns: Infinity, retention: expect.not.objectContaining({ days: expect.anything() }) },
  ],
  ["max_active_runs: 3", { maxActiveRuns: 1 }],
  ["max_active_runs: 3\nqueue: q", { maxActiveRuns: 3 }],
  ["retry_policy: {limit: 2}", { retry: { limit: 2, intervalMs: 60_000, maxIntervalMs: 3_600_000 } }],
  [
    "schedule: {start: [{at: '2030-01-01T01:00:00+01:00'}], stop: TZ=UTC 0 1 * * *}\ncatchup_window: 1d6h",
    {
      schedule: {
        start: [{ at: Date.UTC(2030, 0) }],
        stop: [{ expression: "0 1 * * *", timeZone: "UTC" }],
        catchupWindowMs: 108_000_000,
      },
    },
  ],
  [
    "env: [A=b=c, {B: 01, C: 1.10, D: no, E: 2024-01-15, F: 12345678901234567890, G: }]",
    { env: ["b=c", "01", "1.10", "no", "2024-01-15", "12345678901234567890", ""].map((value) => ({ value })) },
  ],
  [
    "params: [{name: Ann, age: 03}, x]",
    { params: [{ name: "name" }, { name: "age", value: "03", literal: false }, { value: "x" }] },
  ],
  ["params: {schema: public}", { params: [{ name: "schema", value: "public" }], paramsSchema: undefined }],
  ["params: {schema: s.json, values: {a: 1}}", { params: [{ name: "a", value: "1" }], paramsSchema: "s.json" }],
  [
    "params: [{name: n, type: integer, default: 2, eval: $(x)}]",
    { params: [{ name: "n", value: "2", literal: true, evaluate: "$(x)", field: { type: "integer" } }] },
  ],
  [
    "params: {type: object, required: [a], properties: {a: {type: number, maximum: 1.50}}}",
    {
      params: [{ name: "a", field: { required: true, maximum: 1.5 } }],
      paramsSchema: { properties: { a: { maximum: 1.5 } } },
    },
  ],
  ["steps: [{run: ls $DAG_RUN_ARTIFACTS_DIR}]", { artifacts: true }],
  [
    "steps: [a, [b, c], {script: d}, {call: e}, {name: cmd_5, command: f}, g]",
    { steps: ["cmd_1", "cmd_2", "cmd_3", "script_3", "dag_4", "cmd_5", "cmd_6"].map((name) => ({ name })) },
  ],
  [
    "x-common: &c {command: a, dir: d}\nsteps: [{<<: *c, dir: e}, *c]",
    { steps: [{ workingDir: "e" }, { workingDir: "d" }] },
  ],
  [
    "steps: [{id: ask, action: human.task, with: {prompt: P, form: {properties: {ok: {type: boolean}}}}}]",
    {
      steps: [
        { action: { kind: "nothing" }, question: { into: "declared", fields: [{ name: "ok", type: "boolean" }] } },
      ],
    },
  ],
])("the root %j", (text, wanted) => {
  expect(flowOf(text)).toMatchObject(wanted);
});

/** `b<a` needs, and `b~a` follows. */
function waits(text: string, base?: string): string {
  const { steps } = flowOf(text, { base });
  return steps
    .flatMap(({ name, needs, follows }) => [
      ...needs.map((other) => `${name}<${other}`),
      ...follows.map((other) => `${name}~${other}`),
    ])
    .join(" ");
}

const step = (name: string, rest = "") => `{name: ${name}, command: x, ${rest}}`;
const [a, b, c, d] = ["a", "b", "c", "d"].map((name) => step(name));

test.each<[string, string, string, string?]>([
  ["groups in a chain", `steps: [${a}, [${b}, ${c}], ${d}]`, "b<a c<a d<b d<c"],
  ["no type, some depends", `steps: [${a}, ${b}, ${step("c", "depends: a")}]`, "b<a c<a c~b"],
  ["a stated chain", `type: chain\nsteps: [${a}, ${b}, ${step("c", "depends: a")}]`, "b<a c<a c<b"],
  ["empty depends", `steps: [${a}, ${step("b", "depends: []")}]`, ""],
  ["a later dependency", `steps: [${step("a", "depends: [command: c]")}, ${b}, ${c}]`, "a<c"],
  ["a map", "type: chain\nsteps: {a: {command: x}, b: {command: x}}", ""],
  ["the base's type", `steps: [${a}, ${b}]`, "", "type: graph"],
  ["2.7", "steps: [{id: a, run: x}, {id: b, run: x}, {id: c, run: x, depends: a}]\ndialect: 2", "c<a"],
  ["2.x of unknown version", `timeout_sec: 1\nsteps: [${a}, ${b}]`, "b<a"],
  ["the same with depends", `timeout_sec: 1\nsteps: [${a}, ${b}, ${step("c", "depends: a")}]`, "c<a"],
  ["a router of 2.0", `steps: [{name: r, type: router, value: v, routes: {x: [b]}}, ${a}, ${b}]`, "b<r"],
])("order: %s", (_, text, wanted, base) => expect(waits(text, base)).toBe(wanted));

test.each<[string, string, string?]>([
  ["steps: [ls]", "1"],
  ["env: {my_var: 1}\nsteps: [{type: http, command: GET x, config: {headers: {a_b: c}}}]", "1"],
  ["timeoutSec: 1\nsteps: [{run: make test}]", "1"],
  ["timeout_sec: 1\nsteps: [{run: uptime}]", "2"],
  ["steps: [{run: make test}]", "2"],
  ["steps: [{run: ./go}]", "2"],
  ["steps: [{run: ./kid.yaml}]", "1"],
  ["steps: [{run: my kid}]\n---\nname: my kid", "1"],
  ["steps: ['echo ${params.a}']", "2"],
  ["steps: [{dir: d, command: node, script: 'log(`${env.HOME}`)'}]", "1"],
  ["pasteValues: true\non_worker_lost: fail\nsteps: [{action: noop}]", "2"],
  ["dialect: 1\ntimeoutSec: 1\nworking_dir: .", "1", "2"],
  ["steps: [{run: uptime}]", "2", "2"],
])("%j is dialect %s", (text, wanted, dialect) => {
  const { source, definition, reading } = entryOf(text, { dialect });
  expect(source?.dialect).toBe(wanted);
  expect(reading).toMatch(new RegExp(`^read as Dagu ${wanted}.*overrides that$`));
  expect(entryOf(text, { dialect: source?.dialect }).definition).toEqual(definition);
});

test.each([
  ["steps: [{command: a, ouptut: A}]", '1:22 "ouptut"'],
  ["steps: [{command: [ls, -l]}]", "1:10 this list has two readings"],
  ["steps: [{command: a, repeatPolicy: {repeat: true, condition: a, expected: b}}]", "1:37 .* until"],
  ["functions: []", "1:1 .*before Dagu 1.17"],
  ["params: A=1\nsteps:\n  - echo '${A}' '${B}'", "3:5 '\\$\\{A\\}' stays"],
  ["container: {image: a}\nsteps: [{type: docker, config: {image: b}, command: c}]", "2:24 .*ignored"],
  ["steps: [{type: jq, command: ., config: {rwa: true}}]", '1:41 .*"rwa".*"raw"'],
  ["timeout_sec: 1\nsteps: [a, b]", "2:1 .*one after another"],
  ["steps:\n  - ! grep a b", "2:7 .*tag"],
  ["steps: [echo\u00a0a]", "1:9 a no-break space"],
  ["otel: {}", "1:1 .*no effect"],
])("%j gives one warning", (text, pattern) => {
  expect(messages("error", text)).toEqual([]);
  expect(messages("warning", text)).toEqual([expect.stringMatching(`^${pattern}`)]);
});

describe("the base", () => {
  const older =
    "timeoutSec: 9\nenv: {A: '`date`'}\nparams: P=1 Q=2\nerrorMail: {from: f, to: a}\nhandlerOn: {exit: {run: tidy}, failure: {command: x}}";
  const newer = "timeout_sec: 9\ndefaults: {env: {D: 1}, signal_on_stop: SIGINT}\nhandler_on: {exit: {run: tidy}}";

  test("in 1.x serves a 2.x flow", () => {
    expect(
      flowOf("params: Q=3\nerror_mail: {to: b}\nhandler_on: {failure: {run: own}}", { base: older }),
    ).toMatchObject({
      timeoutMs: 9000,
      baseEnv: [{ name: "A" }],
      baseSyntax: { backticks: true },
      params: [
        { name: "P", value: "1" },
        { name: "Q", value: "3" },
      ],
      mail: { error: { from: "f", to: ["a", "b"] } },
      handlers: { exit: { name: "onExit", action: { kind: "child" } }, failure: { action: { commands: ["own"] } } },
    });
  });

  test("in 2.x serves a 1.x flow", () => {
    expect(flowOf("timeoutSec: 0\nsteps: [{command: a, env: {E: 2}}]", { base: newer })).toMatchObject({
      timeoutMs: undefined,
      steps: [{ env: [{ name: "D" }, { name: "E" }], stopSignal: "SIGINT" }],
      handlers: { exit: { action: { commands: ["tidy"] } } },
    });
  });

  test("gives no handlers to a child", () => {
    const { source } = entryOf("handlerOn: {init: {command: a}}\n---\nname: kid", { base: newer });
    if (!source) throw new Error("no source");
    const handlers = (part: string | null, child: boolean) =>
      Object.keys(readSource(structuredClone(source), { part, child, limits }).handlers);
    expect([handlers(null, false), handlers(null, true), handlers("kid", true)]).toEqual([
      ["exit", "init"],
      ["init"],
      [],
    ]);
    expect([hasPart(source, "kid", limits), hasPart(source, "flow", limits)]).toEqual([true, false]);
    expect(() => handlers("other", true)).toThrow('no document named "other"');
  });
});

test("a loop's steps are a part of the source, which needs no preparing", () => {
  const text =
    "container: {image: i}\nsteps: [{id: each, foreach: {items: [1], steps: [{id: a, run: x}, {id: b, depends: a, foreach: {items: $L, steps: [y]}}]}}]";
  const { source } = entryOf(text);
  const action = flowOf(text).steps[0]?.action;
  if (!source || action?.kind !== "foreach") throw new Error("no loop");
  const inner = readSource(source, { part: action.part, child: true, limits });
  expect(inner).toMatchObject({
    inline: true,
    steps: [{ action: { executor: "run-container" } }, { needs: ["a"], action: { as: "item", items: "$L" } }],
  });
  expect(toRunnable("flow", inner).plan.rules).toMatchObject({ opening: [], closing: [] });
});

describe("the plan", () => {
  const keys = (text: string) => {
    const { rules } = toRunnable("flow", flowOf(text)).plan;
    return [
      ...rules.opening.map(({ key }) => key),
      ...rules.closing.map(({ key, when }) => `${key}:${when.length === 5 ? "always" : when}`),
    ];
  };

  test.each([
    ["env: {A: $B}\nparams: x\nsteps: ['echo `date`']", []],
    ["dialect: 2\nenv: {A: '`date`'}", []],
    ...[
      "env: {A: '`date`'}",
      "params: 'A=`date`'",
      "logDir: '`pwd`'",
      "preconditions: a",
      "secrets: [{name: A, provider: env, key: B}]",
      "params: [{name: a, type: string}]",
    ].map((text): [string, string[]] => [text, ["prepare"]]),
    [
      "container: c\nmailOn: {failure: true, success: true}\nhandlerOn: {exit: a, cancel: a, failure: a, success: a, init: a}",
      [
        "prepare",
        "onInit",
        "onSuccess:succeeded,partially_succeeded",
        "onFailure:failed",
        "onCancel:aborted,rejected",
        "onExit:always",
        "cleanup:always",
        "errorMail:failed,partially_succeeded",
        "infoMail:succeeded",
      ],
    ],
  ])("of %j", (text, wanted) => expect(keys(text)).toEqual(wanted));

  test("has the queue, and in an old file the limit of steps", () => {
    expect(toRunnable("key", flowOf("name: n")).queue).toEqual({ name: "n" });
    const old = toRunnable(
      "key",
      flowOf("queue: q\nmaxActiveRuns: 2\nfunctions: []\nsteps: [{command: a, continueOn: failed}]"),
    );
    expect(old).toMatchObject({
      queue: { name: "q", limit: 2 },
      plan: { rules: { maxActiveSteps: 2 }, steps: [{ toleratesLoss: true }] },
    });
  });
});
