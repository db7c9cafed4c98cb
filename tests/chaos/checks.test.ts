import { scratch } from "@millrace/testing/scratch";
import { expect, test } from "vitest";
import { copyBuild } from "./bundle.ts";
import { checkMarks, checkQueue, readMarks } from "./marks.ts";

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
  const found = checkMarks(tries, { id: "run", plan: { flow: "flow", tasks, files: {} } });
  expect(Array.from(found, (violation) => violation.split(":")[0])).toEqual(expected);
});

/** `do KIND:STEP` stands for an action that was accepted. */
function marksOf(text: string) {
  const lines = text.replace(/do ([^,]+)/g, "begin operator $1, end operator $1").replaceAll(", ", "\n");
  return readMarks(lines.replace(/^\w+/gm, "$& run"));
}

const gated = [
  { ...task, name: "gate", needs: [], once: false, rewindTo: "gate" },
  { ...task, name: "a", needs: ["gate"], once: false },
  { ...task, name: "b", needs: ["a"], once: true },
];
const approved = "begin gate 1, end gate 1, do approve:gate";
const through = `${approved}, begin a 2, end a 2, begin b 3`;

test.for([
  ["an approval", `${through}, end b 3`, []],
  ["no approval", "begin gate 1, end gate 1, begin a 2", ["approval"]],
  [
    "a forced step below a rejection",
    "begin gate 1, end gate 1, do reject:gate, do force-step:b, begin b 2",
    ["approval"],
  ],
  [
    "the approval of an earlier try",
    `${approved}, do retry-step:gate, begin gate 2, end gate 2, begin a 3`,
    ["approval"],
  ],
  ["a retry of a step that runs once", `${through}, do retry:, begin b 4`, []],
  ["two starts after one retry", `${through}, do retry:, begin b 4, begin b 5`, ["started twice"]],
  ["a retry beside the old attempt", `${through}, do retry:, begin b 4, tick b 3`, ["overlap"]],
  ["a retry of a succeeded step", `${through}, do retry-step:a, begin a 4, end a 4, begin b 5`, []],
  ["a whole retry that repeats a succeeded step", `${through}, do retry:, begin a 4`, ["order"]],
  ["a start beside a retried dependency", `${through}, do retry-step:a, begin a 4, begin b 5, end a 4`, ["order"]],
  ["a forced step", `${approved}, begin a 2, do force-step:b, begin b 3`, []],
  ["a forced step after a later retry", `${approved}, begin a 2, do force-step:b, do retry:, begin b 3`, ["order"]],
  ["a marked dependency", `${approved}, begin a 2, do mark-succeeded:a, do retry:, begin b 3`, []],
] as const)("the marks of %s are judged rightly", ([, marks, expected]) => {
  const found = checkMarks(marksOf(marks), { id: "run", plan: { flow: "flow", tasks: gated, files: {} } });
  expect(Array.from(found, (violation) => violation.split(":")[0])).toEqual(expected);
});

test.for([
  ["begin one a 1, end one a 1, begin two a 2", 0],
  ["begin one a 1, begin two a 2, tick one a 1", 1],
  ["begin one a 1, end one a 1, begin two a 2, end two a 2, begin one b 3", 1],
  ["begin one a 1, begin one operator retry:, begin two a 2, end two a 2, begin one a 3", 0],
] as const)("the marks %s overfill a queue of one %i times", ([marks, expected]) => {
  const runs = ["one", "two"].map((id) => ({ id, plan: { flow: "flow", tasks, queued: true, files: {} } }));
  expect([...checkQueue(readMarks(marks.replaceAll(", ", "\n")), runs, 1)]).toHaveLength(expected);
});

test.for(["guard", "fencing"] as const)("--break %s still finds its place in the build", (breakage, context) => {
  expect(() => copyBuild(scratch(context), breakage)).not.toThrow();
});
