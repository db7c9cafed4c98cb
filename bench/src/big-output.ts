import { Cluster } from "@millrace/testing/cluster";
import { connectTo } from "@millrace/testing/database";
import { scriptFlow } from "@millrace/testing/flows";
import { OwnPostgres } from "@millrace/testing/own-postgres";
import { Rest } from "@millrace/testing/rest";
import { removeFolder, scratch, type TestScope } from "@millrace/testing/scratch";
import { until } from "@millrace/testing/until";
import { table } from "./figures.ts";
import { peakMb } from "./usage.ts";

const BYTES = 5e9;
const LIMIT_MB = 300;

const cases = [
  { flow: "lines", about: "script flow, short lines" },
  { flow: "line", about: "YAML flow with a secret to mask, one endless line" },
];

const flows = {
  ...scriptFlow("lines", {
    print: `yes 'a line of output, much as a chatty program would print it' | head -c ${BYTES}`,
  }),
  "line.yaml": `secrets: [{ name: HIDDEN, provider: env, key: BENCH_SECRET }]
steps:
  - { id: print, run: head -c ${BYTES} /dev/zero }
`,
};

const SILENCE = `select extract(epoch from clock_timestamp() - heartbeat_at)::float as seconds
  from millrace.workers where status = 'live'`;
const STORED = `select sum(length(data))::float as stored, max(position + length(data))::float as printed
  from millrace.log_chunks join millrace.attempts on id = attempt_id where run_id = $1`;

/** Has steps print 5 GB, for which the temporary folder needs room. It throws if the worker's memory passes the limit. */
export async function measureBigOutput(scope: TestScope): Promise<string> {
  const postgres = await OwnPostgres.create(scope);
  const cluster = await Cluster.create(scope, { flows, databaseUrl: postgres.url });
  const rest = new Rest((await cluster.api()).url);
  const sql = connectTo(postgres.url);
  scope.onTestFinished(() => sql.end());

  const rows: string[][] = [];
  for (const { flow, about } of cases) {
    const logs = scratch(scope);
    const { process: worker } = await cluster.worker({ MILLRACE_LOG_DIR: logs, BENCH_SECRET: "correct horse battery" });
    const id = await rest.start(flow);
    let silenceSec = 0;
    const look = async (): Promise<boolean> => {
      silenceSec = Math.max(silenceSec, (await sql.unsafe(SILENCE))[0]?.seconds ?? Number.POSITIVE_INFINITY);
      return (await rest.get(`/runs/${id}`)).completedAt !== undefined;
    };
    await until(`the end of ${flow}`, look, 1_800_000);
    const attempts = await rest.attempts(id, "print");
    const [{ status, startedAt, completedAt }] = attempts;
    const [log] = await sql.unsafe(STORED, [id]);
    const peak = peakMb(worker.child.pid);
    if (status !== "succeeded" || log?.printed !== BYTES)
      throw new Error(`${about}: not all was printed: ${JSON.stringify(attempts)}`);
    if (!(peak < LIMIT_MB))
      throw new Error(`${about}: the worker took ${peak.toFixed(0)} MB, over the limit of ${LIMIT_MB}`);
    const seconds = (completedAt - startedAt) / 1000;
    rows.push([
      about,
      `${seconds.toFixed(0)} s`,
      `${peak.toFixed(0)} MB`,
      `${silenceSec.toFixed(1)} s`,
      `${(log.stored / 1e6).toFixed(0)} MB`,
    ]);
    await worker.stop();
    removeFolder(logs);
  }
  return table(["5 GB of output", "Time", "Worker's peak memory", "Longest gap in heartbeats", "Stored"], rows);
}
