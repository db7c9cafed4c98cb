import { defaultLimits } from "@millrace/model";
import fc from "fast-check";
import { expect, test } from "vitest";
import { parseDocument, visit } from "yaml";
import { formatProblem } from "../src/entry.ts";
import { toRunnable } from "../src/plan.ts";
import { nextTimes } from "../src/timing.ts";
import { readYaml } from "../src/yaml/read.ts";
import { cases } from "./cases.ts";

const PIECES = [..."{}[]:,-?&*!|>'\"#%@`\t\n \\$", ": ", "\n---\n", "<<: ", "&a ", "*a", "\\0", "é😀"];
const VALUES = [
  null,
  "",
  0,
  -1,
  1.5,
  1e30,
  true,
  "a b",
  "${a}",
  "re:(",
  "* * * * *",
  "__proto__",
  "constructor",
  "a\nb",
  [],
  [[]],
  [null],
  ["a", "b"],
  {},
  { name: "a" },
  [{ a: [] }],
];

/** Edits the characters, which mostly tries the parser. */
function retype(text: string, [place, choice]: [number, number]): string {
  const at = place % (text.length + 1);
  const lines = text.split("\n");
  if (choice % 3 === 0)
    return lines.toSpliced(place % lines.length, choice % 2, lines[choice % lines.length] ?? "").join("\n");
  return text.slice(0, at) + (PIECES[choice % PIECES.length] ?? "") + text.slice(at + (choice % 4));
}

/** Gives a key another value or another name. The file stays YAML, so this tries all that comes after the parser. */
function rewrite(text: string, [place, choice]: [number, number], keys: string[]): string {
  const [first = "", ...others] = text.split(/^---\n/m);
  const document = parseDocument(first);
  const pairs: { key: unknown; value: unknown }[] = [];
  visit(document, { Pair: (_, pair) => void pairs.push(pair) });
  const pair = pairs[place % pairs.length];
  if (!pair || document.errors.length > 0 || first.includes("&")) return text;
  if (choice % 2 === 0) pair.key = keys[(choice / 2) % keys.length];
  else pair.value = document.createNode(VALUES[choice % VALUES.length]);
  return [String(document), ...others].join("---\n");
}

test.each(["1", "2"])("a mutated file of dialect %s gives a flow or a located error", (dialect) => {
  const samples = cases
    .filter(({ name }) => name.startsWith("dialect2/") === (dialect === "2"))
    .flatMap(({ flows, sections }) => flows.map((file) => sections[file] ?? ""));
  const keys = [...new Set(samples.join("\n").match(/\w+(?=:\s)/g)), "__proto__", "toString"];
  const edit = fc.tuple(fc.noBias(fc.nat(1e6)), fc.noBias(fc.nat(1e6)));
  const outcomes = { read: 0, refused: 0 };
  const property = fc.property(
    fc.constantFrom(...samples),
    fc.array(edit, { minLength: 1, maxLength: 2 }),
    fc.boolean(),
    (sample, edits, isYaml) => {
      const text = edits.reduce((edited, one) => (isYaml ? rewrite(edited, one, keys) : retype(edited, one)), sample);
      const { flows, problems } = readYaml({ path: "/flow.yaml", text }, undefined, { limits: defaultLimits });
      outcomes[flows ? "read" : "refused"] += 1;
      expect(problems.some(({ severity }) => severity === "error")).toBe(flows === undefined);
      for (const problem of problems) {
        expect(problem.column).toBeLessThanOrEqual((text.split("\n")[problem.line - 1]?.length ?? -1) + 1);
        expect(formatProblem(problem)).toMatch(/^\/flow\.yaml:[1-9]\d*:[1-9]/);
      }
      for (const flow of flows ? [flows.first, ...flows.parts.values()] : []) {
        const { steps } = toRunnable("flow", flow).plan;
        const names = new Set(steps.map(({ key }) => key));
        expect(names.size).toBe(steps.length);
        expect(
          steps.flatMap(({ needs, follows }) => [...needs, ...follows]).filter((name) => !names.has(name)),
        ).toEqual([]);
        nextTimes(flow.schedule.start, 0, 1, "UTC");
      }
    },
  );
  fc.assert(property, { seed: 20_240_229, numRuns: 700 });
  expect(Math.min(outcomes.read, outcomes.refused)).toBeGreaterThan(70);
});
