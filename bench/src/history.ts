import type { TestScope } from "@millrace/testing/scratch";
import type { Sql } from "postgres";
import { against, interleaved, ms, secondsOf, table, times } from "./figures.ts";
import { idleFlow, Rig } from "./rig.ts";

const FLOWS = 100;

const id = (kind: number): string => `('0000000${kind}' || lpad(to_hex(n), 24, '0'))::uuid`;
const time = "now() - (2000000 - n) * interval '1 s'";
const flow = `'flow' || n % ${FLOWS}`;

/** What differs between the copies of a real run's rows. One run in fifty has failed. */
const COPIES: Record<string, Record<string, string>> = {
  runs: {
    id: id(1),
    root_id: id(1),
    flow_key: flow,
    flow_id: flow,
    flow_name: flow,
    queue: flow,
    created_at: time,
    started_at: time,
    ended_at: time,
    changed_at: time,
    status: `case when n / ${FLOWS} % 50 = 1 then 'failed' else 'succeeded' end`,
  },
  steps: { id: id(2), run_id: id(1), attempt_id: id(3) },
  attempts: { id: id(3), run_id: id(1), step_id: id(2) },
};

async function copyRun(sql: Sql, count: number): Promise<void> {
  for (const [name, changes] of Object.entries(COPIES)) {
    const { columns } = await sql.unsafe(`select * from millrace.${name} limit 0`);
    const values = columns.map((column) => changes[column.name] ?? `original."${column.name}"`);
    await sql.unsafe(`insert into millrace.${name}
      select ${values} from (select * from millrace.${name} limit 1) original, generate_series(1, ${count}) n`);
  }
  await sql`vacuum analyze`;
}

async function withHistory(scope: TestScope, runs: number): Promise<Rig> {
  const rig = await Rig.create(scope);
  await rig.cluster.worker();
  for (const name of times(FLOWS, (n) => `flow${n}`)) rig.addFlow(name, idleFlow("chain", 1));
  await rig.time(["flow0"], 1);
  // A scrape registers the new flows, which the scheduler would do only at its next reading.
  await (await fetch(`${rig.api.url}/metrics`)).text();
  await copyRun(rig.sql, runs);
  await rig.sql`checkpoint`;
  return rig;
}

async function call({ api }: Rig, procedure: string, input?: object): Promise<void> {
  const answer = await fetch(
    `${api.url}/trpc/${procedure}${input ? `?input=${encodeURIComponent(JSON.stringify(input))}` : ""}`,
  );
  const text = await answer.text();
  if (!answer.ok) throw new Error(`${procedure}: ${text}`);
}

const REQUESTS: Record<string, (rig: Rig) => Promise<unknown>> = {
  "Starting a run": (rig) => rig.rest.start("flow0"),
  "The UI's list of flows": (rig) =>
    Promise.all([
      call(rig, "flows.list"),
      call(rig, "ui.activity"),
      call(rig, "ui.recentRuns", { names: times(25, (n) => `flow${n}`) }),
    ]),
  "The UI's page of one flow's successful runs": (rig) =>
    call(rig, "runs.list", { flow: "flow7", statuses: ["succeeded"], limit: 9 }),
  "The same page over REST, with its total": (rig) => rig.rest.get("/runs?flowName=flow7&status=completed&limit=9"),
  "A run's page": (rig) => call(rig, "runs.get", { id: "00000001-0000-0000-0000-0000000001f4" }),
};

export async function measureHistory(scope: TestScope): Promise<string> {
  const rigs = [await withHistory(scope, 1000), await withHistory(scope, 1_000_000)];
  const rows: string[][] = [];
  for (const [title, request] of Object.entries(REQUESTS)) {
    const [few = 0, many = 0] = await interleaved(
      101,
      rigs.map((rig) => () => secondsOf(() => request(rig))),
    );
    rows.push([title, ms(few), ms(many), against(many / few, 2)]);
  }
  return table(["Request", "1,000 runs stored", "1,000,000", "Ratio"], rows);
}
