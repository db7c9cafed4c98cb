import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { secretMark } from "@millrace/model";
import { until } from "@millrace/testing/until";
import { expect, test } from "vitest";
import { stepLogPaths } from "../src/log-paths.ts";
import { driveFlow, runFlow } from "./yaml-driver.ts";

const read = (folder: string, name: string) => readFileSync(join(folder, name), "utf8");

test("on ever new workers, backticks run once, and outputs and logs still arrive", async (t) => {
  const { printed, folder, stored } = await runFlow(t, {
    ".env": "PLAIN=from-dotenv",
    "flow.yaml": `
env:
  - N: "\`echo x >> ticks; wc -l < ticks | tr -d ' '\`\`echo x >> ticks; wc -l < ticks | tr -d ' '\`"
  - COPY: \${PLAIN}
steps:
  - {id: first, command: echo logged, output: OUT}
  - {name: last, command: 'echo $N \${OUT} $(cat \${first.stdout}); test "$COPY" = "$PLAIN"'}`,
  });
  expect(printed.get("last")).toBe("12 logged logged\n");
  expect(read(folder, "ticks")).toBe("x\nx\n");
  expect(stored.join()).not.toContain("from-dotenv");
});

test("no secret is stored on its way down to a child, up from one, or through a backtick", async (t) => {
  const files = {
    key: 'fig "88"\n',
    "flow.yaml": `
env:
  - FETCHED: "\`echo lime-$((5 * 5))\`"
secrets:
  - {name: TOKEN, provider: env, key: HOST_TOKEN}
  - {name: OTHER, provider: env, key: FETCHED}
steps:
  - {call: kid, params: "T=\${TOKEN}/\${OTHER}", output: R}
  - printf '%s\\n' "\${R.outputs.BOTH}" | tee out
  - {name: fails, env: {X: "\`echo $TOKEN >&2; false\`"}, command: "true"}
---
name: kid
env:
  - VIA: "\`printenv TOKEN\`"
secrets:
  - {name: KEY, provider: file, key: key}
steps:
  - {command: 'echo "$T $VIA $KEY"', output: BOTH}`,
  };
  const { folder, stored, attemptResults } = await runFlow(t, files, { env: { HOST_TOKEN: "plum-44" } });
  expect(read(folder, "out")).toBe('plum-44/lime-25 plum-44 fig "88"\n');
  expect(attemptResults.get("fails").error.message).toBe(
    "`echo $TOKEN >&2; false` failed: exited with code 1: *******",
  );
  expect(stored.join()).not.toMatch(/plum-44|lime-25|fig /);
});

test("a secret reaches a run that is queued apart, and a given mark reaches no secret", async (t) => {
  const forged = secretMark("some-run.0:0.abc");
  const files = {
    "flow.yaml": `
working_dir: .
secrets: [{name: TOKEN, provider: env, key: HOST_TOKEN}]
steps:
  - {action: dag.enqueue, with: {dag: other, params: {t: "\${env.TOKEN} \${params.given}"}}}`,
    "other.yaml": 'working_dir: .\nsteps:\n  - run: echo "${params.t}" > out',
  };
  const { folder, stored } = await runFlow(t, files, {
    env: { HOST_TOKEN: "plum-44" },
    params: [{ name: "given", value: forged }],
  });
  expect(read(folder, "out")).toBe(`plum-44 ${forged}\n`);
  expect(stored.join()).not.toContain("plum-44");
});

test("a given parameter cannot replace a constant, and a child gets nothing that cannot be stored", async (t) => {
  const flow = `
consts: [{unit: kg}]
steps:
  - {id: s, action: dag.run, with: {dag: kid, params: {v: "\${consts.unit} \${J.v}"}}}
---
name: kid
steps: [{run: "true"}]`;
  const params = [
    { name: "consts.unit", value: "lb" },
    { name: "J", value: '{"v": "a\\u0000\\ud800"}' },
  ];
  const { printed } = await runFlow(t, { "flow.yaml": flow }, { params });
  expect(JSON.parse(printed.get("s")).params).toBe('v="kg a\uFFFD"');
});

test("in backticks every variable is filled in, even inside single quotes", async (t) => {
  const flow = `
env:
  - DAY: monday
  - LABEL: "\`echo '\${DAY}' '$DAY at $NOON'\`"
steps: [{name: s, command: printenv LABEL}]`;
  expect((await runFlow(t, { "flow.yaml": flow })).printed.get("s")).toBe("monday monday at $NOON\n");
});

test("a step reads no earlier result that it cannot need", async (t) => {
  const steps = [
    "{name: a, command: echo 1, output: N}",
    "{name: b, command: echo 2, output: N}",
    "'true'",
    "{name: d, command: echo $N}",
  ];
  const plain = await runFlow(t, { "flow.yaml": "steps: ['true', 'echo $HOME']" });
  expect(plain.stepReads).toEqual([]);
  const chain = await runFlow(t, { "flow.yaml": `steps: [${steps}]` }, { stays: true });
  expect(chain.stepReads).toEqual([["a"], ["b"]]);
  expect(chain.printed.get("d")).toBe("2\n");
});

test("a skipped step does not hide the output of one further up", async (t) => {
  const { printed } = await runFlow(t, {
    "flow.yaml": `
steps:
  - {command: echo 1, output: N}
  - {command: echo 2, output: N, preconditions: "false", continueOn: skipped}
  - {name: last, command: echo $N}`,
  });
  expect(printed.get("last")).toBe("1\n");
});

test("a value larger than any argument reaches a command whole", async (t) => {
  const { printed } = await runFlow(t, {
    "flow.yaml": `
steps:
  - {command: "head -c 300000 /dev/zero | tr '\\\\0' \\"'\\"", output: BIG}
  - {name: count, command: 'printf %s "\${BIG}" | wc -c'}`,
  });
  expect(printed.get("count").trim()).toBe("300000");
});

test("a loop's steps see the outer values, and its outputs are collected in order", async (t) => {
  const { printed } = await runFlow(t, {
    "flow.yaml": `
steps:
  - id: list
    run: |
      echo '{"jars": ["a b", "c"], "id": 12345678901234567890}'
    output: {jars: {from: stdout, decode: json, select: .jars}, id: {from: stdout, decode: json, select: .id}}
  - id: each
    depends: list
    env: [TAG=t]
    foreach:
      items: \${list.output.jars}
      key: k-\${foreach.item}
      collect: {label: "\${steps.label.outputs.text}"}
      steps:
        - id: label
          run: echo "text=$TAG \${foreach.index} \${foreach.item} \${list.output.id}" >> "$DAGU_OUTPUT_FILE"
          outputs: [{name: text}]`,
  });
  const { summary, items, outputs } = JSON.parse(printed.get("each"));
  expect(summary).toEqual({ total: 2, succeeded: 2, failed: 0 });
  expect(items.map(({ key }) => key)).toEqual(["k-a b", "k-c"]);
  expect(outputs).toEqual([{ label: "t 0 a b 12345678901234567890" }, { label: "t 1 c 12345678901234567890" }]);
});

test("a fault in evaluation is in the step's log, and a step that never met its preconditions is not retried", async (t) => {
  const { printed, attemptResults } = await runFlow(t, {
    "flow.yaml":
      'steps: [{name: s, command: "true", dir: "`exit 3`", preconditions: "false", retryPolicy: {limit: 2}}]',
  });
  expect(printed.get("s")).toBe("`exit 3` failed: exited with code 3\n");
  expect(attemptResults.get("s")).toMatchObject({ kind: "end", status: "failed" });
});

test("a step that ignores its signal is killed soon after its timeout", async (t) => {
  const { attemptResults } = await runFlow(t, {
    "flow.yaml": `steps: [{name: s, command: "trap '' TERM; sleep 200", timeoutSec: 1}]`,
  });
  expect(attemptResults.get("s")).toMatchObject({ status: "failed", exitCode: 124, error: { reason: "timeout" } });
});

test.for([
  ["stopped", { status: "aborted", exitCode: 0 }],
  ["timeout", { status: "failed", error: { reason: "timeout" } }],
])("a repeating step whose run is %s makes no other pass", async ([reason, result], t) => {
  const command = "touch up; until [ -e go ]; do sleep 0.02; done";
  const flow = `steps: [{name: s, command: "${command}", repeatPolicy: {repeat: true}, continueOn: failed}]`;
  const { folder, stop, ended, attemptResults } = await driveFlow(t, { "flow.yaml": flow });
  await until("the step to start", () => existsSync(join(folder, "up")));
  stop.abort(reason);
  if (reason === "stopped") writeFileSync(join(folder, "go"), "");
  await ended;
  expect(attemptResults.get("s")).toMatchObject({ kind: "end", ...result });
  expect(attemptResults.get("s").tolerated).toBeFalsy();
});

test("a question brings the wait handler and its mail", async (t) => {
  const { attemptResults } = await runFlow(t, {
    "flow.yaml": `
params: [{name: env, default: prod}]
mail_on: {wait: true}
handler_on: {wait: {run: "true"}}
steps: [{id: ship, run: "true", approval: {prompt: "Ship to \${params.env}?"}}]`,
  });
  expect(attemptResults.get("ship")).toMatchObject({
    question: { prompt: "Ship to prod?" },
    hooks: [{ key: "onWait" }, { key: "waitMail:ship" }],
  });
});

test("no two steps share a log file, whatever their names", () => {
  const steps = ["a b", "a_b", "A_b", "a/b", "../a", "é", "ü", "prepare"].map((key) => ({ key, role: "step" }));
  const paths = [...steps, { key: "prepare", role: "prepare" }].map(
    (step) => stepLogPaths("/logs", step, 1, false).stdout,
  );
  expect(new Set(paths.map((path) => path.toLowerCase())).size).toBe(paths.length);
  for (const path of paths) expect(path).toMatch(/^\/logs\/[\w.-]+\.1\.out$/);
});

const examples = [
  ...readFileSync(new URL("../../../docs/values.md", import.meta.url), "utf8").matchAll(/```yaml\n(.*?)```/gs),
];

test.for(examples.map(([, flow], index) => [index + 1, flow]))(
  "example %i of the manual's page on values prints what it says",
  async ([, flow], t) => {
    const { printed } = await runFlow(t, { "flow.yaml": flow }, { env: { DEPLOY_TOKEN: "plum-44" } });
    expect([...printed.values()].at(-1)).toBe(`${/# prints: (.*)/.exec(flow)?.[1]}\n`);
  },
);
