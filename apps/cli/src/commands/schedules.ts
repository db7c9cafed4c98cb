import type { ScheduleView } from "@millrace/api";
import type { Backfilled, FiringRow } from "@millrace/engine";
import { connected, warnOfNoWorker } from "../client.ts";
import type { Action, Invocation } from "../invocation.ts";
import { keyOf } from "../local/flow-argument.ts";
import { heading, localTime, oneLine, paint, printJson, table } from "../terminal.ts";
import { show } from "./inspect.ts";

/** Schedules are those of the flows folder, so a path stands for its name there. */
function flowOf({ args: [argument = ""] }: Invocation): string {
  return keyOf(argument.replace(/\/(flow\.(sh|yaml))?$/, "").replace(/.*\//, ""));
}

function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

function scheduleRows({ flow, expressions, suspended, missed }: ScheduleView): string[][] {
  const [last] = missed;
  const note = last ? paint("yellow", `${last.outcome} ${localTime(last.lastPlannedAt)}`) : "";
  const lines = expressions.map(({ action, expression, timeZone, next }) => [
    action,
    expression,
    timeZone,
    suspended ? paint("yellow", "suspended") : next === null ? "never" : localTime(next),
  ]);
  return (lines.length > 0 ? lines : [["", "", "", paint("yellow", "suspended")]]).map((line, index) =>
    index === 0 ? [oneLine(flow), ...line, note] : ["", ...line],
  );
}

function firingRow({ action, plannedAt, lastPlannedAt, times, outcome, reason, runId }: FiringRow): string[] {
  const stretch = times > 1 ? ` (${times} times, until ${localTime(lastPlannedAt)})` : "";
  return [localTime(plannedAt), action, outcome, runId ? `run ${runId}` : oneLine(reason ?? "") + stretch];
}

export function schedules(invocation: Invocation): Promise<number> {
  return connected(invocation.settings, async ({ client }) => {
    if (invocation.args.length === 0) {
      return show(invocation, await client.schedules.list.query(), (all) =>
        all.length === 0
          ? "No flow has a schedule"
          : table([heading("FLOW", "ACTION", "WHEN", "ZONE", "NEXT", ""), ...all.flatMap(scheduleRows)]),
      );
    }
    const flow = flowOf(invocation);
    return show(invocation, await client.schedules.firings.query({ flow }), (firings) =>
      firings.length === 0
        ? `No time of ${oneLine(flow)} has come yet while a server was running`
        : table([heading("PLANNED", "ACTION", "OUTCOME", ""), ...firings.map(firingRow)]),
    );
  });
}

export function suspend(suspended: boolean): Action {
  return (invocation) =>
    connected(invocation.settings, async ({ client }) => {
      const flow = flowOf(invocation);
      await client.schedules.suspend.mutate({ flow, suspended });
      const done = suspended ? "Suspended the schedule of" : "Resumed the schedule of";
      if (!invocation.quiet) console.log(`${done} ${oneLine(flow)}`);
      return 0;
    });
}

function describeBackfill(times: Backfilled[], flow: string, dryRun: boolean): string {
  if (times.length === 0) return `No time of ${flow} is in that range`;
  const rows = times.map(({ plannedAt, runId, isNew }) => [
    localTime(plannedAt),
    isNew ? (runId ?? "would be queued") : `${runId} (there already)`,
  ]);
  const runs = counted(times.filter(({ isNew }) => isNew).length, "run");
  return `${table([heading("PLANNED", "RUN"), ...rows])}\n\n${dryRun ? "Would queue" : "Queued"} ${runs} of ${flow}`;
}

export function backfill(invocation: Invocation): Promise<number> {
  return connected(invocation.settings, async ({ client }) => {
    const [flow, dryRun] = [flowOf(invocation), invocation.has("dryRun")];
    const range = { from: invocation.option("from") ?? "", to: invocation.option("to") };
    const times = await client.schedules.backfill.mutate({ flow, dryRun, ...range });
    if (invocation.json) printJson(times);
    else if (!invocation.quiet) console.log(describeBackfill(times, oneLine(flow), dryRun));
    if (!dryRun && !invocation.quiet && times.some(({ isNew }) => isNew)) await warnOfNoWorker(client);
    return 0;
  });
}
