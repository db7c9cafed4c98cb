import { scratch } from "@millrace/testing/scratch";
import { until } from "@millrace/testing/until";
import { expect, test } from "vitest";
import { runStep, startStep } from "./support/step.ts";

test.concurrent("a value stays inside its string, with its spaces", async (t) => {
  const values = { NOTE: ' say "hi", \\ [now] ' };
  const spec = { commands: [".note, -1"], script: '{"note": "${NOTE}"}', config: { raw: true } };
  expect((await runStep("jq", spec, scratch(t), { values })).stdout).toBe(`${values.NOTE}\n-1\n`);
});

test.concurrent("data may be a map, and punctuation in strings is not indented", async (t) => {
  const spec = { commands: ["."], config: { data: { b: [], a: { "x:{": '",[' } } } };
  const expected = JSON.stringify({ a: { "x:{": '",[' }, b: [] }, null, 4);
  expect((await runStep("jq", spec, scratch(t))).stdout).toBe(`${expected}\n`);
});

test.concurrent.for(["utf8", "utf16le"] as const)(
  "an input file may be %s with a byte-order mark",
  async (encoding, t) => {
    const folder = scratch(t, { "in.json": Buffer.from('\uFEFF{"größe": 3}\r\n', encoding) });
    expect((await runStep("jq", { commands: ['-.["größe"]'], config: { input: "in.json" } }, folder)).stdout).toBe(
      "-3\n",
    );
  },
);

test.concurrent("an input file in a legacy code page is refused, not garbled", async (t) => {
  const folder = scratch(t, { "in.json": Buffer.from('"größe"', "latin1") });
  const { message } = await runStep("jq", { commands: ["."], config: { input: "in.json" } }, folder);
  expect(message).toContain("in.json: the text is neither UTF-8 nor UTF-16");
});

test.concurrent("the filter sees none of the worker's environment", async (t) => {
  const { stdout } = await runStep("jq", { commands: ["$ENV.VITEST"], script: "{}" }, scratch(t));
  expect([process.env.VITEST, stdout]).toEqual(["true", "null\n"]);
});

test.concurrent.for(["", "1 2"])("the input %j is not one document", async (script, t) => {
  expect((await runStep("jq", { commands: ["."], script }, scratch(t))).message).toContain("not one JSON document");
});

test.concurrent("a filter that never ends leaves the event loop free, and can be stopped", async (t) => {
  const step = startStep("jq", { commands: ["def spin: spin; spin"], script: "1" }, scratch(t));
  const before = process.cpuUsage();
  await until("a second of work", () => process.cpuUsage(before).user > 1e6);
  step.stop();
  expect(await step.ended).toMatchObject({ exitCode: 1, message: "the step was stopped" });
});
