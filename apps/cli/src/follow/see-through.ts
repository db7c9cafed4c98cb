import type { RunSummary } from "@millrace/api/views/run";
import { messageOf } from "@millrace/model";
import { type Connection, isUnavailable } from "../client.ts";
import type { Invocation } from "../invocation.ts";
import { printJson } from "../output/style.ts";
import type { Signals } from "../signals.ts";
import { untilEnded } from "./progress.ts";
import { exitStatus, summarise } from "./summary.ts";
import { watch } from "./watch.ts";

export interface Started {
  run: RunSummary;
  /** From when on its attempts are this command's. */
  since: number;
  /** How the flow is named in the command that would retry it. */
  flowArgument: string;
}

/** Makes a run behave as a Unix command: output streams, a signal stops it, and its status is the exit status. */
export async function runInForeground(
  connection: Connection,
  { quiet, json }: Invocation,
  signals: Signals,
  started: Started,
): Promise<number> {
  const { client } = connection;
  const { id } = started.run;
  const unstoppable = new Promise<never>((_resolve, reject) => {
    signals.listen((count) => {
      if (count === 1 && !quiet) console.error("Stopping; press Ctrl-C again to kill its steps.");
      client.runs.stop.mutate({ id, force: count > 1 }).catch((error: unknown) => {
        if (!isUnavailable(error)) return;
        if (count > 1) reject(error);
        else console.error(`millrace: could not stop the run: ${messageOf(error)}`);
      });
    });
  });
  const run = await Promise.race([
    quiet || json ? untilEnded(connection, id) : watch(connection, id, started.since),
    unstoppable,
  ]);
  signals.listen(() => {});

  const status = exitStatus(run);
  if (json) printJson(await client.runs.get.query({ id }));
  else if (!quiet || status !== 0) console.error(await summarise(client, run, started.flowArgument));
  return signals.received.includes("SIGINT") && run.status === "aborted" ? 130 : status;
}
