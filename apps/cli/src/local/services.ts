import { hostname } from "node:os";
import type { Services } from "@millrace/api";
import { openCatalog } from "@millrace/api/catalog";
import { programOf } from "@millrace/embedded";
import { openEngine } from "@millrace/engine";
import type { Settings } from "@millrace/settings";
import type { Log } from "@millrace/telemetry";
import type { Resources } from "../resources.ts";
import { databaseOf } from "./database.ts";

export async function openServices(settings: Settings, resources: Resources, log: Log): Promise<Services> {
  const engine = await openEngine({ ...settings, ...(await databaseOf(settings, resources)) });
  resources.add(() => engine.close());
  engine.emitter.on("fault", (error) => log.error({ err: error }, "work in the background failed"));
  if (settings.databaseUrl) await engine.maintenance.reapDeadCommands();
  // The users of an embedded database share a machine, so there is no need to wait for a dead one's lease.
  else
    await engine.maintenance.reapDeadWorkers(
      ({ host, pid }) => host === hostname() && (pid === process.pid || programOf(pid) === undefined),
    );
  return { engine, settings, catalog: openCatalog(settings) };
}
