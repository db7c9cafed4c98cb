import type { RunSummary } from "@millrace/api/views/run";
import type { Connection } from "../client.ts";
import type { Invocation } from "../invocation.ts";

/** The run that a command line means: the chosen one, or its flow's latest. */
export async function findRun(
  { client, flowName }: Connection,
  { args, option }: Invocation,
  id = option("runId") ?? option("req"),
): Promise<RunSummary> {
  return client.runs.find.query({ flow: await flowName(args[0] ?? ""), id });
}
