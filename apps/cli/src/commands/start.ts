import { setTimeout as delay } from "node:timers/promises";
import {
  audited,
  type RunSummary,
  requireValid,
  retryStep,
  runRequestFor,
  runSummary,
  type Services,
  type StartOptions,
  startAgain,
  startRun,
  type ValidFlow,
} from "@millrace/api";
import { openCatalog } from "@millrace/api/catalog";
import type { Caller, Owner } from "@millrace/engine";
import { activeRunStatuses, isOutcome, UserError } from "@millrace/model";
import { Launcher } from "@millrace/worker";
import { type Connection, connected, findRun, localCaller, warnOfNoWorker } from "../client.ts";
import { runInForeground, type Started } from "../follow/foreground.ts";
import { untilEnded } from "../follow/progress.ts";
import { runIdOf } from "../follow/summary.ts";
import type { Invocation } from "../invocation.ts";
import { keyOf, readArgument } from "../local/flow-argument.ts";
import { startSoloWorker } from "../local/worker.ts";
import type { Signals } from "../signals.ts";
import { printJson } from "../terminal.ts";
import { givenOnCommandLine, startOptions } from "./start-options.ts";

/** Starts this command's worker, unless the run is a cluster's. */
type StartOwnWorker = () => Promise<Owner | undefined>;

function runAndWait(
  invocation: Invocation,
  signals: Signals,
  begin: (connection: Connection, startOwnWorker: StartOwnWorker) => Promise<Started | undefined>,
): Promise<number> {
  // The supervisor starts while the database does.
  const launcher = invocation.settings.url ? undefined : new Launcher();
  return connected(invocation.settings, async (connection, resources) => {
    const { services } = connection;
    const started = await begin(
      connection,
      async () => services && launcher && startSoloWorker(services, launcher, resources),
    );
    return started ? runInForeground(connection, invocation, signals, started) : 130;
  }).finally(() => launcher?.close());
}

/** Reads and checks the flow before any database is started. A cluster reads its own. */
async function localFlow(
  { settings, args: [argument = ""] }: Invocation,
  options: StartOptions,
): Promise<ValidFlow | undefined> {
  if (settings.url) return undefined;
  const flow = requireValid(await readArgument(openCatalog(settings), settings, argument));
  runRequestFor(settings, flow, options);
  return flow;
}

/** A command that goes past the procedures brings its own audit entry. */
function callerFor(services: Services, action: "start" | "retry", step?: string): Caller {
  return audited(services, localCaller(), { action, step });
}

async function record(
  { client, services }: Connection,
  invocation: Invocation,
  flow: ValidFlow | undefined,
  options: StartOptions,
): Promise<RunSummary> {
  if (services && flow) return runSummary((await startRun(services, flow, options, callerFor(services, "start"))).run);
  const { mode, chosenId, name, queue, input, noCache } = options;
  const key = keyOf(invocation.args[0] ?? "");
  return client.runs.start.mutate({
    mode,
    chosenId,
    name,
    queue,
    input,
    noCache,
    trigger: "cli",
    flow: key,
    params: givenOnCommandLine(invocation),
  });
}

async function recordAgain(
  { client, services }: Connection,
  old: RunSummary,
  options: StartOptions,
): Promise<RunSummary> {
  if (services) return runSummary((await startAgain(services, old.id, options, callerFor(services, "start"))).run);
  const { mode, chosenId, name, trigger, noCache } = options;
  return client.runs.startAgain.mutate({
    id: old.id,
    mode,
    chosenId,
    name,
    noCache,
    trigger: trigger === "restart" ? trigger : "cli",
  });
}

export async function start(invocation: Invocation, signals: Signals): Promise<number> {
  const options = startOptions(invocation, invocation.option("queue") === "false" ? "now" : "start");
  const oldId = invocation.option("fromRunId");
  if (oldId !== undefined && options.params?.list.length)
    throw new UserError("--from-run-id takes that run's parameters; give no others");
  const flow = oldId === undefined ? await localFlow(invocation, options) : undefined;
  return runAndWait(invocation, signals, async (connection, startOwnWorker) => {
    const old = oldId === undefined ? undefined : await findRun(connection, invocation, oldId);
    const owned = { ...options, owner: await startOwnWorker() };
    const run = await (old ? recordAgain(connection, old, owned) : record(connection, invocation, flow, owned));
    return { run, since: 0, flowArgument: options.name ?? invocation.args[0] ?? "" };
  });
}

export async function enqueue(invocation: Invocation): Promise<number> {
  const options = { ...startOptions(invocation, "enqueue"), queue: invocation.option("queue") };
  const flow = await localFlow(invocation, options);
  return connected(invocation.settings, async (connection) => {
    const run = await record(connection, invocation, flow, options);
    if (invocation.json) printJson(run);
    else if (!invocation.quiet) console.log(`Queued ${run.flowName} as run ${runIdOf(run)}`);
    if (!invocation.quiet) await warnOfNoWorker(connection.client);
    return 0;
  });
}

export function retry(invocation: Invocation, signals: Signals): Promise<number> {
  return runAndWait(invocation, signals, async (connection, startOwnWorker) => {
    const { client, services } = connection;
    const run = await findRun(connection, invocation);
    const { id } = run;
    const key = invocation.option("step");
    const options = { evenIfSucceeded: true, owner: await startOwnWorker() };
    if (key === undefined) {
      const isRetried = await (services
        ? services.engine.runs.retry(id, options, callerFor(services, "retry"))
        : client.runs.retry.mutate({ id }));
      if (!isRetried && !invocation.quiet)
        console.error(`Run ${runIdOf(run)} has succeeded, so there is nothing to retry.`);
    } else if (services)
      await retryStep(services, id, { ...options, key, below: "none" }, callerFor(services, "retry", key));
    else await client.runs.retryStep.mutate({ id, key, below: "none" });
    return { run, since: (run.endedAt ?? 0) + 1, flowArgument: invocation.args[0] ?? "" };
  });
}

export function restart(invocation: Invocation, signals: Signals): Promise<number> {
  return runAndWait(invocation, signals, async (connection, startOwnWorker) => {
    const { client } = connection;
    const [flowArgument = ""] = invocation.args;
    const flow = await connection.flowName(flowArgument);
    const [old] = invocation.option("runId")
      ? [await findRun(connection, invocation)]
      : (await client.runs.list.query({ flow, statuses: [...activeRunStatuses], limit: 1 })).runs;
    if (!old || isOutcome(old.status)) throw new UserError(`"${flow}" is not running; use start`);

    const waitMs = await client.runs.restartWaitMs.query({ id: old.id });
    await client.runs.stop.mutate({ id: old.id });
    const interrupted = new Promise((resolve) => signals.listen(resolve));
    await Promise.race([untilEnded(connection, old.id).then(() => delay(waitMs)), interrupted]);
    if (signals.received.length > 0) return undefined;
    return {
      run: await recordAgain(connection, old, { mode: "start", trigger: "restart", owner: await startOwnWorker() }),
      since: 0,
      flowArgument,
    };
  });
}
