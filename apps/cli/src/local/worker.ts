import type { Services } from "@millrace/api";
import type { Listening } from "@millrace/api/server";
import type { Owner } from "@millrace/engine";
import type { Log } from "@millrace/telemetry";
import { type Launcher, pruneFiles, Worker } from "@millrace/worker";
import type { Resources } from "../resources.ts";
import { plainLog } from "../terminal.ts";

/** Where a worker's scripts find the script routes. Its private server starts when a script first needs it. */
export function scriptApi(services: Services, resources: Resources, log: Log): (worker: Worker) => Promise<string> {
  let server: Promise<Listening> | undefined;
  resources.add(async () => (await server)?.close());
  return async (worker) => {
    const { scriptApiUrl } = services.settings.worker;
    if (scriptApiUrl) return scriptApiUrl;
    server ??= import("@millrace/api/script-server").then(({ startScriptServer }) =>
      startScriptServer(services, worker, log),
    );
    return (await server).url;
  };
}

/** This is as many slots as a flow can use without running out of file descriptors. */
const SOLO_SLOTS = 1024;

/** A worker for this command's own run, with the caller's folder, user and environment. */
export async function startSoloWorker(services: Services, launcher: Launcher, resources: Resources): Promise<Owner> {
  const { engine, settings } = services;
  const worker = await Worker.start({
    engine,
    settings,
    launcher,
    log: plainLog,
    solo: true,
    slots: settings.worker.slots ?? SOLO_SLOTS,
    scriptApi: scriptApi(services, resources, plainLog),
    confirmOutage: async () => true,
  });
  resources.add(() => worker.stop());
  const maintenance = engine.maintenance.start();
  resources.add(() => maintenance.stop());
  const { installationId } = worker.lease.identity;
  engine.inBackground(async () => {
    if (await engine.maintenance.cleanUpIfDue())
      await pruneFiles({ ...services, log: plainLog }, installationId, () => false);
  });
  return worker.lease.identity;
}
