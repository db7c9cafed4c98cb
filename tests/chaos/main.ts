import { execFileSync } from "node:child_process";
import { appendFileSync, mkdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { parseArgs } from "node:util";
import { messageOf } from "@millrace/model";
import { connectTo } from "@millrace/testing/database";
import { processesNaming } from "@millrace/testing/processes";
import { makeFolder, removeFolder, writeFiles } from "@millrace/testing/scratch";
import { SuiteScope } from "@millrace/testing/suite-scope";
import { until } from "@millrace/testing/until";
import { z } from "zod";
import { BREAKAGES, copyBuild } from "./bundle.ts";
import { Dice } from "./dice.ts";
import { causeFaults } from "./faults.ts";
import { type Fleet, LEASE_MS, startFleet } from "./fleet.ts";
import { makePlans, QUEUE } from "./flows.ts";
import { type Accepted, actionsOf, checkMarks, checkQueue, readMarks } from "./marks.ts";
import { checkInvariants, checkRun, checkTables, countsOf, outcomesOf } from "./records.ts";
import { hurryRemovals, hurrySweeps, leftInStore, missingChunks, StoreFolder } from "./store.ts";
import { Traffic } from "./traffic.ts";
import { checkWorkspaces, readVisits, type Tally } from "./workspaces.ts";

const USAGE = `npm run chaos -- [--seed N] [--minutes M] [--users N] [--store postgres|folder] [--break ${BREAKAGES.join("|")}]`;
/** How long runs get to end after the last fault. */
const SETTLE_MS = 180_000;

const optionsShape = z.object({
  seed: z.coerce
    .number()
    .int()
    .default(Math.floor(Math.random() * 1e6)),
  minutes: z.coerce.number().positive().default(1),
  users: z.coerce.number().int().positive().default(8),
  store: z.enum(["postgres", "folder"]).optional(),
  break: z.enum(BREAKAGES).optional(),
});

function readOptions(): z.output<typeof optionsShape> {
  try {
    const text = { type: "string" } as const;
    return optionsShape.parse(
      parseArgs({ options: { seed: text, minutes: text, users: text, store: text, break: text } }).values,
    );
  } catch (error) {
    console.error(`${error instanceof z.ZodError ? z.prettifyError(error) : messageOf(error)}\nusage: ${USAGE}`);
    return process.exit(2);
  }
}

const options = readOptions();
const scope = new SuiteScope();
const folder = makeFolder({ marks: "", notes: "" });
const violations: string[] = [];

function tell(what: string): void {
  appendFileSync(join(folder, "events.log"), `${new Date().toISOString()} ${what}\n`);
}

function violate(what: string): void {
  if (violations.includes(what)) return;
  violations.push(what);
  tell(`VIOLATION ${what}`);
  console.log(`VIOLATION ${what}`);
}

function show(title: string, counts: Map<string, number>): number {
  const total = [...counts.values()].reduce((sum, count) => sum + count, 0);
  console.log(`${total} ${title}`);
  for (const [name, count] of [...counts].sort()) console.log(`${String(count).padStart(7)} ${name}`);
  return total;
}

/** Gives a condition time to come true, and counts what is still wrong then. */
async function settle(find: () => string[] | Promise<string[]>): Promise<void> {
  await until("calm", async () => (await find()).length === 0, LEASE_MS * 4).catch(() => {});
  for (const what of await find()) violate(what);
}

async function unfitWorkers({ workers }: Fleet): Promise<string[]> {
  const unfit: string[] = [];
  for (const { url, options } of workers) {
    const metrics = await fetch(`${url}/metrics`).then((response) => response.text(), messageOf);
    if (!/^millrace_worker_ready 1$/m.test(metrics) || !/^millrace_worker_slots_busy 0$/m.test(metrics))
      unfit.push(`${options.name} is not ready, or has lost a slot`);
  }
  return unfit;
}

/** Checks the invariants and has the store swept every second, whenever Postgres is up. */
async function watch({ postgres, store }: Fleet, over: AbortSignal): Promise<void> {
  let checks = 0;
  while (!over.aborted) {
    const sql = connectTo(postgres.url);
    try {
      for (const what of await checkInvariants(sql)) violate(what);
      for (const what of await missingChunks(sql, store)) violate(what);
      checks += 1;
      await hurrySweeps(sql);
    } catch (error) {
      // The class 42 means that a query does not fit the schema, which must not pass for an outage.
      if (String(Object(error).code).startsWith("42")) throw error;
    } finally {
      await sql.end({ timeout: 0 });
    }
    await delay(1000);
  }
  console.log(`${checks} checks of the invariants`);
  if (checks === 0) violate("the invariants were never checked during the run");
}

async function check(fleet: Fleet, accepted: Accepted[]): Promise<void> {
  const sql = connectTo(fleet.postgres.url);
  scope.onTestFinished(() => sql.end());
  const leftOver = (): string[] => processesNaming(folder).map(({ command }) => `process is left: ${command}`);
  await settle(async () => [...(await checkTables(sql)), ...(await unfitWorkers(fleet))]);
  await settle(async () => {
    await hurryRemovals(sql, fleet.store);
    return leftInStore(sql, fleet.store);
  });
  await Promise.all([...fleet.workers, ...fleet.apis].map((member) => member.end("SIGTERM")));
  await settle(leftOver);

  const tries = readMarks(readFileSync(join(folder, "marks"), "utf8"));
  const visits = readVisits(readFileSync(join(folder, "notes"), "utf8"));
  const tally: Tally = new Map();
  for (const run of accepted) {
    for (const what of checkMarks(tries, run)) violate(what);
    for await (const what of checkRun(sql, tries, run)) violate(what);
    const outcomes = await outcomesOf(sql, run.id);
    for (const what of checkWorkspaces(tries, visits.get(run.id) ?? [], run, outcomes, tally)) violate(what);
  }
  if (show("checks of files", tally) === 0) violate("no step's files were checked");
  for (const what of checkQueue(tries, accepted, QUEUE.limit)) violate(what);
  const actions = new Map<string, number>();
  for (const action of accepted.flatMap(({ id }) => actionsOf(tries, id))) {
    const label = action.accepted ? action.kind : `${action.kind}, refused or unanswered`;
    actions.set(label, (actions.get(label) ?? 0) + 1);
  }
  show("actions", actions);
  const runs = show("runs", await countsOf(sql, "runs"));
  if (runs !== accepted.length) violate(`${accepted.length} runs were accepted, and ${runs} exist`);
  show("attempts", await countsOf(sql, "attempts"));
}

async function main(): Promise<void> {
  const { seed, minutes, users, store = seed % 2 === 0 ? "postgres" : "folder" } = options;
  const without = options.break ? `, without ${options.break}` : "";
  console.log(`seed ${seed}, ${minutes} min, store ${store}${without}, in ${folder}`);
  const { plans, work } = makePlans(new Dice(seed, "flows"), folder, LEASE_MS);
  writeFiles(folder, work);
  for (const { files } of plans) writeFiles(join(folder, "flows"), files);
  for (const name of ["tmp", "tried"]) mkdirSync(join(folder, name));
  execFileSync("mkfifo", [join(folder, "never")]);
  const storeFolder = store === "folder" ? new StoreFolder(folder) : undefined;
  const fleet = await startFleet(scope, folder, copyBuild(folder, options.break), storeFolder, violate);

  const over = AbortSignal.timeout(Math.round(minutes * 60_000));
  const giveUp = new AbortController();
  const traffic = new Traffic(fleet.apis, join(folder, "marks"), giveUp.signal, violate);
  const harm = async (): Promise<void> => {
    show("faults", await causeFaults(fleet, new Dice(seed, "faults"), over, tell));
    setTimeout(() => giveUp.abort(), SETTLE_MS).unref();
  };
  const acts = Array.from({ length: users }, (_, user) => traffic.act(new Dice(seed, `user ${user}`), plans, over));
  const done = new AbortController();
  const drive = async (): Promise<void> => {
    await Promise.all([harm(), ...acts]);
    await traffic.finishAll();
    done.abort();
  };
  await Promise.all([drive(), watch(fleet, done.signal)]);
  await check(fleet, traffic.accepted);
}

const interrupted = new Promise<never>((_, reject) => {
  for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => reject(new Error(`stopped by ${signal}`)));
});
await Promise.race([main(), interrupted]).catch((error: unknown) => violate(`the run broke off: ${messageOf(error)}`));
await scope.end();
if (violations.length === 0) removeFolder(folder);
console.log(
  violations.length === 0 ? "no violation" : `${violations.length} violations; logs and marks are in ${folder}`,
);
process.exit(violations.length === 0 ? 0 : 1);
