import { dueRestarts, finishRestart, type Restart } from "@millrace/engine/schedules/restarts";
import type { RunRequest } from "@millrace/engine/transitions/create-run";
import { UserError } from "@millrace/model";
import type { Log } from "@millrace/telemetry/log";
import { flowOfRun } from "../operations/flows.ts";
import { runRequestFor } from "../operations/start.ts";
import type { Services } from "../services.ts";

/** With the file as it is now, or a flow that is only ever restarted would never take an edit. */
async function successor(services: Services, { run, plannedAt }: Restart): Promise<RunRequest> {
  const entry = await services.catalog.find(run.flowKey);
  const flow = entry?.definition ? { ...entry, definition: entry.definition } : await flowOfRun(services, run);
  const { params, input, metadata, queue } = run;
  const same = { params, input, metadata, queue: queue ?? undefined };
  return runRequestFor(services.settings, flow, { ...same, mode: "start", trigger: "restart", scheduledAt: plannedAt });
}

/** The second half of scheduled restarts. It is stored, so any clock can do it. */
export async function finishRestarts(services: Services, log: Log): Promise<void> {
  for (const restart of await dueRestarts(services.engine)) {
    try {
      await finishRestart(services.engine, restart, await successor(services, restart));
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      if (await finishRestart(services.engine, restart, error))
        log.error({ flow: restart.run.flowKey }, `scheduled restart failed: ${error.message}`);
    }
  }
}
