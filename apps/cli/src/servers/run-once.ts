import { audited, findFlow, requireValid, type Services, startRun } from "@millrace/api";
import { localCaller, localConnection } from "../client.ts";
import { watch } from "../follow/foreground.ts";
import { summarise } from "../follow/summary.ts";
import { paint } from "../terminal.ts";

/** Runs a flow on the server that has just started, and says where to go from there. */
export async function runOnce(services: Services, flowKey: string, url: string | undefined): Promise<void> {
  const flow = requireValid(await findFlow(services.catalog, flowKey));
  const connection = await localConnection(services);
  const { run } = await startRun(
    services,
    flow,
    { mode: "start", trigger: "cli" },
    audited(services, localCaller(), { action: "start" }),
  );
  console.log(await summarise(connection.client, await watch(connection, run.id, 0), flowKey));
  console.log(`\nMillrace is up at ${paint("bold", url ?? "no address")}. Press Ctrl-C to stop it.`);
}
