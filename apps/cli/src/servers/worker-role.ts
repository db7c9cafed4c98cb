import type { Services } from "@millrace/api";
import type { Maintenance } from "@millrace/engine";
import { DEFAULT_SLOTS } from "@millrace/settings";
import type { Log, Registry } from "@millrace/telemetry";
import { apiConfirmsOutage, keepPruning, Launcher, Worker, type WorkerOptions } from "@millrace/worker";
import { observeWorker, serveMonitor } from "@millrace/worker/monitor";
import { apiTrust, apiUrl } from "../api-address.ts";
import { scriptApi } from "../local/worker.ts";
import type { Resources } from "../resources.ts";
import { cannotListen } from "./listening.ts";

export interface Shared {
  services: Services;
  maintenance: Maintenance;
  registry: Registry;
  resources: Resources;
  log: Log;
}

/**
 * Chooses how the worker confirms an outage. Without another API it asks its own process. Both would be cut off
 * together, so that is safe only if the database is local or no other worker could take over.
 */
async function outageProbe(
  { services: { settings }, maintenance }: Shared,
  isAlone: boolean,
): Promise<WorkerOptions["confirmOutage"]> {
  if (!settings.databaseUrl) return async () => maintenance.seesOutage;
  if (!isAlone && !settings.url) return async (_, isOnlyWorker) => isOnlyWorker && maintenance.seesOutage;
  const nearby = `${settings.access.tlsCert ? "https" : "http"}://127.0.0.1:${settings.api.port}`;
  const url = apiUrl(settings.url ?? settings.worker.scriptApiUrl ?? nearby, settings);
  const trust = await apiTrust(url, settings);
  return (installationId) => apiConfirmsOutage(url, installationId, settings.heartbeatMs, trust);
}

/** In a process with an API or a scheduler, the worker opens its own port only if one is set. */
export async function startWorkerRole(shared: Shared, isAlone: boolean): Promise<Worker> {
  const { services, registry, resources, log } = shared;
  const { engine, settings } = services;
  const { host } = settings.api;
  let worker: Worker | undefined;
  let url: string | undefined;
  if (isAlone || settings.worker.port !== 0) {
    const server = await serveMonitor(host, settings.worker.port, registry, () => worker).catch(
      cannotListen(host, settings.worker.port, "MILLRACE_WORKER_PORT"),
    );
    resources.add(() => server.close().closeAllConnections());
    const address = server.address();
    url = `http://${host.includes(":") ? `[${host}]` : host}:${typeof address === "object" ? address?.port : address}`;
  }

  const launcher = new Launcher();
  resources.add(() => launcher.close());
  const slots = settings.worker.slots ?? DEFAULT_SLOTS;
  const options = {
    engine,
    settings,
    log,
    launcher,
    slots,
    solo: false,
    confirmOutage: await outageProbe(shared, isAlone),
  };
  const started = await Worker.start({ ...options, scriptApi: scriptApi(services, resources, log) });
  worker = started;
  resources.add(() => started.stop());
  resources.add(keepPruning(options, started.lease.identity.installationId));
  observeWorker(started, registry, log);
  log.info({ worker: started.lease.identity.name, slots, labels: settings.worker.labels, url }, "the worker is ready");
  return started;
}
