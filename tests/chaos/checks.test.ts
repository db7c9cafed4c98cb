import { scratch } from "@millrace/testing/scratch";
import { expect, test } from "vitest";
import { copyBuild } from "./bundle.ts";
import { checkMarks, readMarks } from "./marks.ts";

const task = { ticks: 0, flaky: false };
const tasks = [
  { ...task, name: "a", needs: [], once: false },
  { ...task, name: "b", needs: ["a"], once: true },
];

test.for([
  ["begin a 1, tick a 1, begin a 2, end a 2, begin b 3, end b 3", []],
  ["begin a 1, begin a 2, tick a 1, end a 2", ["overlap"]],
  ["begin a 1, begin b 2, end a 1", ["order"]],
  ["begin a 1, end a 1, begin a 2, begin b 3", ["order"]],
  ["begin b 1", ["order"]],
  ["begin a 1, end a 1, begin b 2, begin b 3", ["started twice"]],
] as const)("the marks %s show %j", ([marks, expected]) => {
  const tries = readMarks(marks.replaceAll(", ", "\n").replace(/^\w+/gm, "$& run"));
  const found = checkMarks(tries, { id: "run", aborted: false, plan: { flow: "flow", tasks, files: {} } });
  expect(Array.from(found, (violation) => violation.split(":")[0])).toEqual(expected);
});

test.for(["guard", "fencing"] as const)("--break %s still finds its place in the build", (breakage, context) => {
  expect(() => copyBuild(scratch(context), breakage)).not.toThrow();
});
