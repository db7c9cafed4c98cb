import { type AuditEntry, isId } from "@millrace/engine";
import { UserError } from "@millrace/model";
import { type Connection, connected, findRun } from "../client.ts";
import type { Invocation } from "../invocation.ts";
import { keyOf } from "../local/flow-argument.ts";
import { heading, localTime, oneLine, printJson, table } from "../terminal.ts";

function describeAction({ action, step, details }: AuditEntry): string {
  const facts = Object.entries(details).map((pair) => pair.join("="));
  return oneLine([action, ...(step === null ? [] : [`"${step}"`]), ...facts].join(" "));
}

/** One run's trail, oldest first. */
export function describeTrail(entries: AuditEntry[]): string {
  const rows = entries.map((entry) => [localTime(entry.at), oneLine(entry.actor), describeAction(entry)]);
  return table([heading("WHEN", "WHO", "WHAT"), ...rows.reverse()]);
}

/** A UUID is taken as it is, since the trail outlives its run. */
async function chosenRun(connection: Connection, invocation: Invocation): Promise<string | undefined> {
  const id = invocation.option("runId");
  if (id === undefined || isId(id)) return id;
  if (invocation.args.length === 0) throw new UserError(`name the flow that the run "${id}" belongs to`);
  return (await findRun(connection, invocation)).id;
}

export function audit(invocation: Invocation): Promise<number> {
  const {
    settings,
    args: [flow],
    option,
  } = invocation;
  return connected(settings, async (connection) => {
    const runId = await chosenRun(connection, invocation);
    const { entries, next } = await connection.client.access.audit.query({
      runId,
      flow: flow && !runId ? keyOf(flow) : undefined,
      limit: Number(option("limit")),
      before: option("before") === undefined ? undefined : Number(option("before")),
    });
    const rows = entries.map((entry) => [
      localTime(entry.at),
      oneLine(entry.actor),
      entry.address ?? "database",
      describeAction(entry),
      oneLine(entry.flow ?? ""),
      entry.runId ?? "",
    ]);
    if (invocation.json) printJson(entries);
    else if (rows.length === 0) console.log("There are no such entries");
    else console.log(table([heading("WHEN", "WHO", "FROM", "WHAT", "FLOW", "RUN"), ...rows]));
    if (next !== null && !invocation.quiet) console.error(`For older entries, add: --before ${next}`);
    return 0;
  });
}
