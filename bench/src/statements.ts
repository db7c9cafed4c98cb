import { EmbeddedDatabase } from "@millrace/embedded";
import { connectTo } from "@millrace/testing/database";
import { scratch, type TestScope, writeFiles } from "@millrace/testing/scratch";
import { until } from "@millrace/testing/until";
import { stringify } from "yaml";
import { table, times } from "./figures.ts";
import { Rig } from "./rig.ts";
import { AT_ONCE, chain } from "./workloads.ts";

/** A database folder whose Postgres counts its statements from its next start on. */
async function countingDatabase(scope: TestScope): Promise<string> {
  const folder = scratch(scope);
  const database = await EmbeddedDatabase.join(folder);
  const sql = connectTo(database.url);
  await sql`alter system set shared_preload_libraries = pg_stat_statements`;
  await sql`create extension pg_stat_statements`;
  await sql.end();
  await database.leave();
  return folder;
}

/** Counts all that the API and the worker send while the flow runs, one run after another. */
async function statementsOf({ sql, rest }: Rig, flow: string, runs: number): Promise<number> {
  await sql`select pg_stat_statements_reset()`;
  for (let run = 0; run < runs; run += 1) {
    const id = await rest.start(flow);
    // A client's polls are no part of a run's cost, so this one asks the database and is left out.
    const poll = async (): Promise<string | undefined> =>
      (await sql`select status as polled from millrace.runs where id = ${id} and ended_at is not null`)[0]?.polled;
    const status = await until("the run's end", poll);
    if (status !== "succeeded") throw new Error(`a run of ${flow} is ${status}`);
  }
  const [counted] =
    await sql`select sum(calls)::int from pg_stat_statements where query !~ 'polled|pg_stat_statements'`;
  return counted?.sum;
}

export async function measureStatements(scope: TestScope): Promise<string> {
  const rig = await Rig.create(scope, {}, await countingDatabase(scope));
  await rig.cluster.worker();
  const calls = {
    steps: [{ name: "all", call: "child", parallel: { items: times(100, String), maxConcurrent: AT_ONCE } }],
  };
  const workloads = [
    { title: "A step in a chain of 200", documents: [chain(200, "/bin/true")], runs: 1, units: 200, goal: 3 },
    { title: "A run of 3 steps", documents: [chain(3, "/bin/true")], runs: 50, units: 50, goal: 20 },
    {
      title: "A child of one step, among 100",
      documents: [calls, { name: "child", ...chain(1, "/bin/true") }],
      runs: 1,
      units: 100,
      goal: 15,
    },
  ];
  const rows: string[][] = [];
  for (const [index, { title, documents, runs, units, goal }] of workloads.entries()) {
    writeFiles(rig.cluster.flowsRoot, {
      [`counted${index}.yaml`]: documents.map((each) => stringify(each)).join("---\n"),
    });
    await statementsOf(rig, `counted${index}`, 1);
    const each = (await statementsOf(rig, `counted${index}`, runs)) / units;
    rows.push([title, `${each.toFixed(1)} (${each <= goal ? "goal" : "**misses**"} ${goal})`]);
  }
  return table(["Work", "SQL statements"], rows);
}
