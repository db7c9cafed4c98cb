import { readFileSync } from "node:fs";
import { join } from "node:path";
import { scratch, type TestScope } from "@millrace/testing/scratch";
import { Logger, runOnce } from "graphile-worker";
import { interleaved, median, ms, percentile, secondsOf, table, times } from "./figures.ts";
import { idleFlow, Rig } from "./rig.ts";
import { usageOf } from "./usage.ts";
import { AT_ONCE } from "./workloads.ts";

const STEPS = 4000;

function bareQueue({ sql, cluster }: Rig): Promise<number> {
  return secondsOf(async () => {
    const done = new Set<string>();
    await sql`select graphile_worker.add_jobs(array(
      select ('bare', '{}', null, null, null, null, null, null)::graphile_worker.job_spec from generate_series(1, ${STEPS})))`;
    const options = { connectionString: cluster.databaseUrl, concurrency: AT_ONCE, logger: new Logger(() => () => {}) };
    await runOnce({ ...options, noHandleSignals: true }, { bare: (_payload, { job }) => void done.add(job.id) });
    if (done.size !== STEPS) throw new Error(`graphile-worker did ${done.size} jobs`);
  });
}

/** The processor seconds that each of Postgres's processes has used. */
async function databaseSeconds({ sql }: Rig): Promise<Map<number, number>> {
  const used = new Map<number, number>();
  for (const { pid } of await sql`select pid from pg_stat_activity`) {
    try {
      used.set(pid, usageOf(pid).seconds);
    } catch {
      // One of the bare queue's connections, which were just closing.
    }
  }
  return used;
}

async function firstProcessDelays(scope: TestScope, rig: Rig): Promise<number[]> {
  const stamp = join(scratch(scope), "stamp");
  rig.addFlow("stamp", { shell: "bash", steps: [{ run: `echo $EPOCHREALTIME > ${stamp}` }] });
  const delays: number[] = [];
  for (let run = 0; run < 310; run += 1) {
    const triggeredAt = (performance.timeOrigin + performance.now()) / 1000;
    await rig.time(["stamp"], 1);
    delays.push(Number(readFileSync(stamp, "utf8").replace(",", ".")) - triggeredAt);
  }
  return delays.slice(10);
}

export async function measureCeiling(scope: TestScope): Promise<string> {
  const rig = await Rig.create(scope);
  await rig.cluster.worker();
  rig.addFlow("part", idleFlow("chain", STEPS / AT_ONCE));
  const costs: number[] = [];
  const engine = async (): Promise<number> => {
    const before = await databaseSeconds(rig);
    const seconds = await rig.time(
      times(AT_ONCE, () => "part"),
      STEPS,
    );
    const after = [...(await databaseSeconds(rig))];
    costs.push(after.reduce((sum, [pid, used]) => sum + used - (before.get(pid) ?? 0), 0) / STEPS);
    return seconds;
  };
  await engine();
  const [own = 0, bare = 0] = await interleaved(3, [engine, () => bareQueue(rig)]);
  const delays = await firstProcessDelays(scope, rig);
  return table(
    ["Measure", "Result"],
    [
      [`Steps a second with no process, in ${AT_ONCE} runs on one worker`, (STEPS / own).toFixed(0)],
      ["Empty jobs a second in bare graphile-worker", (STEPS / bare).toFixed(0)],
      ["Postgres's processor time for each of those steps", ms(median(costs), 2)],
      ["Trigger to first process, median of 300", ms(median(delays))],
      ["The same, 99th percentile", ms(percentile(delays, 0.99))],
    ],
  );
}
