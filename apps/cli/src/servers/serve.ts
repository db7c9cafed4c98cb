import { mkdirSync, statSync } from "node:fs";
import { join } from "node:path";
import type { ListenerSecurity } from "@millrace/api";
import { driverError, isOutage, unreachable } from "@millrace/engine";
import { findRootKey } from "@millrace/flows";
import { messageOf, UserError } from "@millrace/model";
import { type ConfigFile, describeSettings, ignoredKeys, type Settings } from "@millrace/settings";
import { createLogger, createRegistry, type Log } from "@millrace/telemetry";
import type { Worker } from "@millrace/worker";
import { observeReclaims } from "@millrace/worker/monitor";
import type { Invocation } from "../invocation.ts";
import { openServices } from "../local/services.ts";
import { Resources } from "../resources.ts";
import { Signals } from "../signals.ts";
import { cannotListen } from "./listening.ts";
import type { Shared } from "./worker-role.ts";

/** A misspelt key must not pass for a setting that is in force. Keys of flows may be there as their defaults. */
export function noteIgnoredKeys(files: ConfigFile[], log: Log): void {
  for (const file of files) {
    const keys = ignoredKeys(file, describeSettings()).filter((key) => !findRootKey(key));
    if (keys.length > 0) log.warn({ file: file.path }, `these keys have no effect in Millrace: ${keys.join(", ")}`);
  }
}

export interface Roles {
  api: boolean;
  worker: boolean;
  /** Fires schedules. */
  scheduler: boolean;
}

/** The default folder is made; one that was named must be there, or a typing mistake would look like no flows. */
function checkFlowsRoot({ flowsRoot, home }: Settings): void {
  try {
    if (flowsRoot === join(home, "dags")) mkdirSync(flowsRoot, { recursive: true });
  } catch (error) {
    throw new UserError(
      `user ${process.getuid?.()} cannot make ${flowsRoot} (${messageOf(error)}); set MILLRACE_HOME or MILLRACE_FLOWS_ROOT`,
    );
  }
  if (!statSync(flowsRoot, { throwIfNoEntry: false })?.isDirectory()) {
    throw new UserError(`the flows folder ${flowsRoot} does not exist; create it, or set MILLRACE_FLOWS_ROOT`);
  }
}

async function startApiRole(shared: Shared, security: ListenerSecurity): Promise<string> {
  const { services, resources, log } = shared;
  const { host, port } = services.settings.api;
  const { startApi } = await import("@millrace/api/server");
  const api = await startApi({ ...shared, security }).catch(cannotListen(host, port, "MILLRACE_PORT or --port"));
  resources.add(() => api.close());
  log.info({ url: api.url, flows: services.settings.flowsRoot }, "the API is listening");
  return api.url;
}

/** The first signal drains the worker; the second, or the end of the grace time, hands its steps back. */
async function untilStopped(signals: Signals, worker: Worker | undefined, { services, log }: Shared): Promise<void> {
  await new Promise((resolve) => signals.listen(resolve));
  const { drainMs } = services.settings.worker;
  const busy = worker?.slots.busy ?? 0;
  log.info(
    {},
    busy > 0
      ? `stopping: ${busy} steps get ${drainMs / 1000} s to finish; Ctrl-C again hands them back now`
      : "stopping",
  );
  const over = new AbortController();
  const timer = setTimeout(() => over.abort(), drainMs);
  signals.listen((count) => void (count > 1 && over.abort()));
  await worker?.drain(over.signal);
  clearTimeout(timer);
}

export function serve(invocation: Invocation, roles: Roles): Promise<number> {
  const { settings } = invocation;
  const signals = new Signals();
  const log = createLogger(invocation.quiet ? "error" : settings.logLevel, settings.logFormat);
  checkFlowsRoot(settings);
  noteIgnoredKeys(invocation.configFiles, log);
  return Resources.using(async (resources) => {
    const security =
      roles.api && (await import("@millrace/api/server")).prepareListener(settings, invocation.configFiles, log);
    const services = await openServices(settings, resources, log);
    const maintenance = services.engine.maintenance.start();
    resources.add(() => maintenance.stop());
    const shared = { services, maintenance, resources, log, registry: createRegistry() };
    observeReclaims(services.engine, shared.registry, log);

    const url = security ? await startApiRole(shared, security) : undefined;
    if (roles.scheduler) resources.add((await import("@millrace/api/scheduler")).startScheduler(shared));
    const worker = roles.worker
      ? await (await import("./worker-role.ts")).startWorkerRole(shared, !roles.scheduler)
      : undefined;
    const flow = invocation.option("run");
    if (flow) {
      const { runOnce } = await import("./run-once.ts");
      await Promise.race([runOnce(services, flow, url), new Promise((resolve) => signals.listen(resolve))]);
    }
    await untilStopped(signals, worker, shared);
    return 0;
  }).catch((error: unknown) => {
    throw settings.databaseUrl && isOutage(error) ? unreachable(settings.databaseUrl, driverError(error)) : error;
  });
}

export function up(invocation: Invocation): Promise<number> {
  return serve(invocation, { api: true, worker: true, scheduler: true });
}

export function api(invocation: Invocation): Promise<number> {
  return serve(invocation, { api: true, worker: false, scheduler: true });
}

export function worker(invocation: Invocation): Promise<number> {
  return serve(invocation, { api: false, worker: true, scheduler: false });
}

export function scheduler(invocation: Invocation): Promise<number> {
  return serve(invocation, { api: false, worker: true, scheduler: true });
}
