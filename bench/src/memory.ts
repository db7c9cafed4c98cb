import { setTimeout as delay } from "node:timers/promises";
import type { Server } from "@millrace/testing/cluster";
import type { TestScope } from "@millrace/testing/scratch";
import { median, table, times } from "./figures.ts";
import { Rig } from "./rig.ts";
import { usageOf } from "./usage.ts";

const IDLE_SECONDS = 60;
const LOAD_MINUTES = 10;

async function warmServers(scope: TestScope): Promise<[Rig, Record<string, Server>]> {
  const rig = await Rig.create(scope);
  const worker = await rig.cluster.worker();
  rig.addFlow("work", { type: "chain", shell: "sh", steps: times(3, () => ({ run: "echo some output" })) });
  await rig.time(["work"], 3);
  return [rig, { API: rig.api, Worker: worker }];
}

export async function measureIdle(scope: TestScope): Promise<string> {
  const [, servers] = await warmServers(scope);
  const usage = (): ReturnType<typeof usageOf>[] =>
    Object.values(servers).map(({ process }) => usageOf(process.child.pid));
  await delay(15_000);
  const before = usage();
  await delay(IDLE_SECONDS * 1000);
  const rows = usage().map(({ megabytes, seconds }, index) => [
    Object.keys(servers)[index] ?? "",
    `${megabytes.toFixed(0)} MB`,
    `${(((seconds - (before[index]?.seconds ?? 0)) / IDLE_SECONDS) * 100).toFixed(2)}%`,
  ]);
  return table(["Idle", "Memory (goal 150 MB)", "Share of a core (goal 1%)"], rows);
}

export async function measureSoak(scope: TestScope): Promise<string> {
  const [rig, servers] = await warmServers(scope);
  const rows = Object.entries(servers).map(([name, { process }]) => ({ pid: process.child.pid, cells: [name] }));
  let runs = 0;
  for (let minute = 0; minute < LOAD_MINUTES; minute += 1) {
    const samples: number[][] = [];
    for (const end = performance.now() + 60_000; performance.now() < end; runs += 50) {
      await rig.time(
        times(50, () => "work"),
        150,
      );
      samples.push(rows.map(({ pid }) => usageOf(pid).megabytes));
    }
    for (const [index, { cells }] of rows.entries())
      cells.push(median(samples.map((sample) => sample[index] ?? 0)).toFixed(0));
  }
  const heading = ["MB in minute", ...times(LOAD_MINUTES, (minute) => String(minute + 1))];
  return `${table(
    heading,
    rows.map(({ cells }) => cells),
  )}\nThose were ${runs.toLocaleString("en")} runs of three steps.\n`;
}
