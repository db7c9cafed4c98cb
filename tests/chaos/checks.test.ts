import { connectTo, migratedDatabase } from "@millrace/testing/database";
import { scratch, writeFiles } from "@millrace/testing/scratch";
import { expect, test } from "vitest";
import { BREAKAGES, copyBuild } from "./bundle.ts";
import { checkMarks, checkQueue, readMarks } from "./marks.ts";
import { checkInvariants } from "./records.ts";
import { leftInStore, missingChunks, StoreFolder } from "./store.ts";
import { checkWorkspaces, readVisits } from "./workspaces.ts";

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

/** Of the tries of `a`, the first failed, the second was lost and the third succeeded. Then `b` looked at their files. */
const threeTries = "begin a 1, begin a 2, begin a 3, end a 3";
const theirNotes = `run a 1 /x/run/work began
run a 1 /x/run/work wrote a one
run a 2 /x/run/work began
run a 2 /x/run/work wrote a two
run a 3 /y/run/work began
run a 3 /y/run/work list a 1
run a 3 /y/run/work bytes a one
run a 3 /y/run/work wrote a three`;

test.for([
  ["all that was committed", { list: "1 3", sum: "three" }, []],
  ["old bytes", { list: "1 3", sum: "one" }, ["wrong bytes"]],
  ["no files", {}, ["write lost", "wrong bytes"]],
  ["no write of the failed try", { list: "3", sum: "three" }, ["write lost"]],
  ["a write twice", { list: "1 3 3", sum: "three" }, ["write lost"]],
  ["the lost try's write", { list: "1 2 3", sum: "three" }, ["write not undone"]],
  ["a lost write that a neighbour may have committed", { list: "1 2 3", sum: "three", inCompany: ["a"] }, []],
  ["a lost write after a retry", { list: "1 2 3", sum: "three", action: ", do retry:" }, []],
  ["no files after a retry", { action: ", do retry:" }, ["write lost", "wrong bytes"]],
  ["another run's workspace", { owner: "other" }, ["wrong workspace"]],
] satisfies [string, object, string[]][])("a step that finds %s is judged rightly", ([, seen, expected]) => {
  const { list, sum, inCompany, action, owner } = {
    list: "",
    sum: "",
    inCompany: [],
    action: "",
    owner: "run",
    ...seen,
  };
  const notes = ["began", `list a ${list}`, `bytes a ${sum}`].map((note) => `run b 4 /x/${owner}/work ${note}`);
  const found = checkWorkspaces(
    marksOf(`${threeTries}${action}, begin b 4`),
    readVisits([theirNotes, ...notes].join("\n")).get("run") ?? [],
    { id: "run", plan: { flow: "flow", tasks, files: {} } },
    { committed: new Set(["1", "3", "4"]), lostInCompany: new Set(inCompany) },
    new Map(),
  );
  expect(Array.from(found, (violation) => violation.split(":")[0])).toEqual(expected);
});

test("the checks of the store notice a chunk that is missing, one that is left, and a wrong count", async (context) => {
  const sql = connectTo(await migratedDatabase(context));
  context.onTestFinished(() => sql.end());
  const folder = scratch(context);
  const store = new StoreFolder(folder);
  const kinds = async (found: Promise<string[]>) => (await found).map((violation) => violation.split(":")[0]);
  await sql`alter table millrace.checkpoints drop constraint checkpoints_run_id_fkey`;
  await sql`insert into millrace.checkpoints values (gen_random_uuid(), gen_random_uuid(), 'artifacts', 1, null, 9,
    '[["gone", null], ["file", {"parts": [["hash", 0, 1]]}]]')`;
  expect(await kinds(missingChunks(sql, store))).toEqual(["chunk is missing from the table"]);

  await sql`insert into millrace.chunks values ('hash', 'name', 1)`;
  for (const backEnd of [store, undefined])
    expect(await kinds(missingChunks(sql, backEnd))).toEqual(["chunk is missing from the store"]);
  writeFiles(folder, { "store/na/name": "" });
  expect([await missingChunks(sql, store), await leftInStore(sql, store), await checkInvariants(sql)]).toEqual([
    [],
    [],
    [],
  ]);

  await sql`delete from millrace.checkpoints`;
  expect(await kinds(leftInStore(sql, store))).toEqual(["unused chunks are left in the table"]);
  await sql`delete from millrace.chunks`;
  expect(await kinds(leftInStore(sql, store))).toEqual(["files are left in the store"]);
  await sql`insert into millrace.stored_bytes values (1)`;
  expect(await kinds(checkInvariants(sql))).toEqual(["count of stored bytes"]);
});

test.for(BREAKAGES)("--break %s still finds its place in the build", (breakage, context) => {
  expect(() => copyBuild(scratch(context), breakage)).not.toThrow();
});
