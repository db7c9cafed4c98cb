import { expect, test } from "vitest";
import { Ancestry } from "../src/values/ancestry.ts";
import { firstUnmet, LineWatch, lineTest } from "../src/yaml/conditions.ts";
import { afterFailure, repeatDelayMs, retryDelayMs } from "../src/yaml/policies.ts";
import { evaluatorWith } from "./evaluator.ts";

test("retries back off from the interval, up to the cap and the limit", () => {
  const policy = { limit: 3, intervalMs: 1000, factor: 2, maxIntervalMs: 3000, exitCodes: [] };
  expect([0, 1, 2, 3].map((retries) => retryDelayMs(policy, retries, 1))).toEqual([1000, 2000, 3000, undefined]);
  expect([75, 1].map((code) => retryDelayMs({ ...policy, exitCodes: [75] }, 0, code))).toEqual([1000, undefined]);
});

test("a repeat is decided by its condition, else its exit codes, else success", () => {
  const policy = { mode: "while", exitCodes: [], intervalMs: 100, factor: 2, limit: 3 };
  const pass = { number: 1, exitCode: 0, succeeded: true };
  expect([1, 2, 3].map((number) => repeatDelayMs(policy, { ...pass, number }))).toEqual([200, 400, undefined]);
  expect(repeatDelayMs(policy, { ...pass, exitCode: 1, succeeded: false })).toBeUndefined();
  expect(repeatDelayMs({ ...policy, exitCodes: [1] }, pass)).toBeUndefined();
  expect(repeatDelayMs({ ...policy, mode: "until", exitCodes: [0] }, { ...pass, conditionHolds: false })).toBe(200);
});

test("only a tolerated failure can be marked a success", () => {
  const policy = { failure: false, skipped: false, exitCodes: [2], output: [], markSuccess: true };
  expect([afterFailure(policy, 1, false), afterFailure(policy, 2, false)]).toEqual(["failed", "succeeded"]);
  expect(afterFailure({ ...policy, markSuccess: false }, 1, true)).toBe("tolerated");
});

test.each([
  ["${V}", "two 2", false, true],
  ["${V}", "two", false, false],
  ["${V}", "re:(?i)^TWO \\d$", false, true],
  ["${V}", "one", true, false],
  ["${NOPE}", "", false, true],
  ["`false`", "", false, false],
])("%s against %j, negated: %s, holds: %s", async (value, expected, negate, holds) => {
  const condition = { kind: "compare", value, expected, negate, evaluates: false };
  const unmet = await firstUnmet([condition], evaluatorWith({ given: { V: "one\ntwo 2" } }), async () => 0);
  expect(unmet === undefined).toBe(holds);
});

test("a watched line may be split anywhere, be very long, or lack its end", async () => {
  const found = async (expected: string, ...chunks: Uint8Array[]) => {
    const watch = new LineWatch([await lineTest(expected, "contains")]);
    for (const chunk of chunks) watch.write(chunk);
    return watch.found();
  };
  const bytes = [...Buffer.from("x\ncafé 5")].map((byte) => Uint8Array.of(byte));
  expect(await found("re:^café \\d$", ...bytes)).toBe(true);
  expect(await found("x café", ...bytes)).toBe(false);
  expect(await found("WARN", Buffer.from(`${"x".repeat(2_000_000)}WA`), Buffer.from("RN"))).toBe(true);
});

function ancestryOf(steps: [name: string, needs: string[], sets?: string][]) {
  const all = steps.map(([name, needs, sets]) => ({
    name,
    needs,
    follows: [],
    outputs: { variable: sets && { name: sets } },
  }));
  const ancestry = new Ancestry({ steps: all });
  return (name: string) => [...ancestry.settersAbove(ancestry.byName.get(name))].map(({ step }) => step.name);
}

test("the steps that set variables come nearest first, and only from above", () => {
  const above = ancestryOf([
    ["top", [], "X"],
    ["far", ["top"], "X"],
    ["between", ["far"]],
    ["near", ["top"], "X"],
    ["beside", ["top"], "X"],
    ["end", ["near", "between"]],
    ["both", ["far", "top"]],
  ]);
  expect(above("end")).toEqual(["near", "far", "top"]);
  expect(above("both")).toEqual(["far", "top"]);
});

test("a chain may be longer than the call stack is deep", () => {
  const chain = Array.from({ length: 20_000 }, (_, index) => [
    `s${index}`,
    [`s${index - 1}`],
    index === 0 ? "X" : undefined,
  ]);
  expect(ancestryOf(chain)("s19999")).toEqual(["s0"]);
});
