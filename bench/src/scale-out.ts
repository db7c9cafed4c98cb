import type { TestScope } from "@millrace/testing/scratch";
import { until } from "@millrace/testing/until";
import { against, interleaved, ms, table, times } from "./figures.ts";
import { idleFlow, Rig } from "./rig.ts";

const SLOTS = 4;

export async function measureWorkers(scope: TestScope): Promise<string> {
  const rig = await Rig.create(scope, { MILLRACE_SLOTS: String(SLOTS) });
  const rates: number[] = [];
  for (const [more, workers] of [
    [1, 1],
    [7, 8],
  ] as const) {
    await Promise.all(times(more, () => rig.cluster.worker()));
    const sleep = (waves: number): Promise<number> => {
      const steps = times(workers * SLOTS * waves, () => ({ run: "sleep 1" }));
      rig.addFlow(`sleep-${workers}-${waves}`, { placement: "spread", shell: "sh", steps });
      return rig.time([`sleep-${workers}-${waves}`], steps.length).then((seconds) => steps.length / seconds);
    };
    await sleep(2);
    rates.push(await sleep(15));
  }
  const [one = 0, eight = 0] = rates;
  const verdict = `${(eight / one).toFixed(2)} (${eight / one >= 7 ? "goal" : "**misses**"} 7)`;
  return table(
    [`Steps that sleep 1 s, ${SLOTS} slots a worker`, "1 worker", "8 workers", "Ratio"],
    [["Steps a second", one.toFixed(1), eight.toFixed(1), verdict]],
  );
}

/** A cluster with 100,000 steps that wait for the label `pool=other`. */
async function withBacklog(scope: TestScope, isServed: boolean): Promise<Rig> {
  const rig = await Rig.create(scope);
  if (isServed) await rig.cluster.worker({ MILLRACE_LABELS: "pool=other", MILLRACE_SLOTS: "1" });
  const steps = times(1000, () => ({ run: "sleep 3600" }));
  rig.addFlow("backlog", { placement: "spread", worker_selector: { pool: "other" }, steps });
  for (let run = 0; run < 100; run += 1) await rig.rest.start("backlog");
  if (isServed)
    await until("the other worker to be busy", async () => (await rig.rest.get("/workers")).workers[0].busySlots);
  await rig.sql`vacuum analyze`;
  return rig;
}

/** Each of these runs needs a claim from the queue. */
export async function measureBacklog(scope: TestScope): Promise<string> {
  const runs = 200;
  const rigs = [await Rig.create(scope), await withBacklog(scope, true), await withBacklog(scope, false)];
  for (const rig of rigs) rig.addFlow("probe", idleFlow("chain", 1));
  await Promise.all(rigs.map(({ cluster }) => cluster.worker()));
  const measures = rigs.map(
    (rig) => async () =>
      (await rig.time(
        times(runs, () => "probe"),
        runs,
      )) / runs,
  );
  await interleaved(1, measures);
  const [empty = 0, ...others] = await interleaved(5, measures);
  const titles = ["100,000 steps queued for a busy worker", "100,000 steps for a label that no worker has"];
  return table(
    ["Beside it", "Time per one-step run", "Ratio"],
    [
      ["Nothing", ms(empty), ""],
      ...others.map((time, index) => [titles[index] ?? "", ms(time), against(time / empty, 1.3)]),
    ],
  );
}
