import { scriptFlow } from "@millrace/testing/flows";
import type { Files, TestScope } from "@millrace/testing/scratch";
import { SuiteScope } from "@millrace/testing/suite-scope";
import { until } from "@millrace/testing/until";
import { afterAll, beforeAll, expect, test } from "vitest";
import { sweepHistory } from "../../../packages/engine/src/maintenance/retention.ts";
import { flow, openTestEngine, rig, type TestEngine } from "./scheduler-rig.ts";

const suite = new SuiteScope();
let shared: TestEngine;
beforeAll(async () => {
  shared = await openTestEngine(suite);
});
afterAll(suite.end);

const yaml = (root: string) => ({ "job.yaml": flow(root) });
const script = (manifest: string) => ({ ...scriptFlow("job", { only: "true" }), "job/flow.yaml": manifest });

async function history(test: TestScope, files: Files) {
  const given = await rig(test, shared, files);
  /** Adds a run that ended so many days ago, or that is as old and still active. */
  async function add(days: number, state: "ended" | "active" = "ended") {
    const { id } = await given.start("job", { chosenId: `${state}-${days}` });
    const end = state === "ended" ? ", status = 'failed', ended_at = now() - $2 * interval '1 day'" : "";
    await given.sql(
      `update millrace.runs set created_at = now() - $2 * interval '1 day' ${end} where id = $1`,
      id,
      days,
    );
    return id;
  }
  async function left() {
    await sweepHistory(shared.context);
    return (await given.runs()).map(({ chosenId }) => chosenId?.replace("ended-", "")).join(" ");
  }
  return { ...given, add, left };
}

test.for([
  ["a YAML flow keeps 30 days", yaml(""), "29 8 1"],
  ["0 days means the same", yaml("histRetentionDays: 0"), "29 8 1"],
  ["it can keep fewer", yaml("histRetentionDays: 7"), "1"],
  ["or everything", yaml("histRetentionDays: -1"), "900 31 29 8 1"],
  ["or more days than there are dates", yaml("histRetentionDays: 2000000000"), "900 31 29 8 1"],
  ["or a number of runs", yaml("hist_retention_runs: 2"), "8 1"],
  ["a script flow keeps everything", script("title: Job"), "900 31 29 8 1"],
  ["unless it is told otherwise", script("histRetentionDays: 10"), "8 1"],
] as const)("%s", async ([, files, kept], test) => {
  const { add, left } = await history(test, files);
  for (const days of [900, 31, 29, 8, 1]) await add(days);
  expect(await left()).toBe(kept);
  expect(await shared.engine.runs.count({ flowId: "job" })).toBe(kept.split(" ").length);
});

test.for(["histRetentionDays: 1", "hist_retention_runs: 1"])(
  "%s spares active runs and the latest",
  async (rule, test) => {
    const { add, left, sql } = await history(test, yaml(rule));
    await add(90, "active");
    await shared.engine.runs.retry(await add(80), {});
    const [parent, child] = [await add(70), await add(69, "active")];
    await sql("update millrace.runs set parent_id = $1, root_id = $1 where id = $2", parent, child);
    for (const days of [60, 50]) await add(days);
    expect(await left()).toBe("active-90 80 70 50");

    await sql("update millrace.runs set status = 'aborted', ended_at = now() where id = $1", child);
    expect(await left()).toBe("active-90 80 50");
    expect((await shared.engine.history.removalsAfter(0)).map(({ runId }) => runId)).toEqual(
      expect.arrayContaining([parent, child]),
    );
  },
);

test("a longer limit saves the runs that were made under a shorter one", async (test) => {
  const { add, left, write } = await history(test, yaml("histRetentionDays: 7"));
  await add(20);
  write(yaml("histRetentionDays: 100"));
  await add(0);
  expect(await left()).toBe("20 0");
});

test("a long history goes in batches while runs start, and takes its frozen files along", async (test) => {
  const { add, start, write, sql, runs } = await history(test, yaml("description: old"));
  for (let days = 160; days > 100; days -= 1) await add(days);
  write(yaml("description: new"));
  await start();
  await until("the old runs to go", async () => {
    await Promise.all([sweepHistory(shared.context), sweepHistory(shared.context), start()]);
    return (await runs()).every(({ endedAt }) => endedAt === null);
  });
  const batches = await sql("select count(*)::int from millrace.removed_runs group by xmin::text");
  expect(Math.max(...batches.map(({ count }) => count))).toBe(25);
  expect(batches.reduce((sum, { count }) => sum + count, 0)).toBe(60);
  expect(
    (await sql("select source::text from millrace.sources")).map(
      ({ source }) => /old|new/.exec(source.replace(/"path":"[^"]*"/g, ""))?.[0],
    ),
  ).toEqual(["new"]);
});
