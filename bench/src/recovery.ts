import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { Cluster } from "@millrace/testing/cluster";
import { scriptFlow, waitFor } from "@millrace/testing/flows";
import { OwnPostgres } from "@millrace/testing/own-postgres";
import { isRunning } from "@millrace/testing/processes";
import { Rest } from "@millrace/testing/rest";
import { scratch, type TestScope, writeFiles } from "@millrace/testing/scratch";
import { until } from "@millrace/testing/until";
import { table } from "./figures.ts";

const OUTAGE_MS = 120_000;

async function secondsUntil(what: string, since: number, probe: () => unknown): Promise<string[]> {
  await until(what, probe);
  return [what, `${((performance.now() - since) / 1000).toFixed(2)} s`];
}

/** Times recovery with the default settings, which the tests shorten. */
export async function measureRecovery(scope: TestScope): Promise<string> {
  const folder = scratch(scope);
  const pidFile = join(folder, "children");
  const children = (): number[] =>
    existsSync(pidFile) ? readFileSync(pidFile, "utf8").split("\n").filter(Boolean).map(Number) : [];
  const postgres = await OwnPostgres.create(scope);
  const flows = scriptFlow("hold", { hold: `(${waitFor(join(folder, "open"))}) &\necho $! >>${pidFile}\nwait` });
  const cluster = await Cluster.create(scope, { flows, databaseUrl: postgres.url });
  const rest = new Rest((await cluster.api()).url);
  const first = await cluster.worker({ MILLRACE_URL: rest.url });
  const id = await rest.start("hold");
  const child = await until("the step", () => children()[0]);
  await cluster.worker({ MILLRACE_URL: rest.url });

  const killedAt = performance.now();
  first.process.child.kill("SIGKILL");
  const rows = [
    await secondsUntil("From `kill -9` of a worker to the end of its step's child", killedAt, () => !isRunning(child)),
    await secondsUntil("From `kill -9` to the step's start on another worker", killedAt, () => children()[1]),
  ];

  await postgres.stop("crash");
  await delay(OUTAGE_MS);
  if (!isRunning(children()[1] ?? 0)) throw new Error("the step did not outlast the outage");
  writeFiles(folder, { open: "" });
  await postgres.start();
  const hasSucceeded = async (): Promise<boolean> => (await rest.send("GET", `/runs/${id}`)).body.state === "succeeded";
  rows.push(
    await secondsUntil(
      "From the end of a two-minute outage of Postgres to a waiting result's record",
      performance.now(),
      hasSucceeded,
    ),
  );
  if (children().length !== 2) throw new Error("the outage repeated the step");
  return table(["Recovery", "Time"], rows);
}
