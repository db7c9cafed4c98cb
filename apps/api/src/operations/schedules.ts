import type { Backfilled, Caller, FiringRow } from "@millrace/engine";
import { parseTime, timesIn } from "@millrace/flows";
import { Refusal } from "@millrace/model";
import { z } from "zod";
import type { Services } from "../services.ts";
import { findFlow, requireValid } from "./flows.ts";
import { identityFor } from "./identity.ts";
import { runRequestFor } from "./start.ts";

export async function suspendFlow(services: Services, key: string, suspended: boolean): Promise<void> {
  await services.engine.schedules.suspend(
    await identityFor(services, await findFlow(services.catalog, key)),
    suspended,
  );
}

export async function firingsOf({ engine, catalog }: Services, key: string): Promise<FiringRow[]> {
  return engine.schedules.firings((await findFlow(catalog, key)).key);
}

export const backfillShape = z.object({
  from: z.string().describe("A date, or a date and a time; without an offset it is in the schedule's zone"),
  to: z.string().optional().describe("Likewise, and included (default: now)"),
  dryRun: z.boolean().default(false).describe("Only say which times would get a run"),
});

const MAX_TIMES = 1000;

function invalid(message: string): Refusal {
  return new Refusal("invalid", "INVALID_REQUEST", message);
}

function timeOf(field: "from" | "to", text: string, zone: string | undefined): number {
  const time = parseTime(text, field === "from" ? "first" : "last", zone);
  if (time !== undefined) return time;
  throw invalid(`${field}: "${text}" is not a time; write 2030-01-31, 2030-01-31T09:00 or 2030-01-31T09:00+01:00`);
}

/** Queues a run for each start in a past range that has none. */
export async function backfillFlow(
  services: Services,
  key: string,
  { from, to, dryRun }: z.output<typeof backfillShape>,
  caller: Caller,
): Promise<Backfilled[]> {
  const { engine, catalog, settings } = services;
  const flow = requireValid(await findFlow(catalog, key));
  const { start } = flow.definition.schedule;
  if (start.length === 0) throw invalid(`"${key}" has no schedule that starts it, so it has no times to fill in`);
  const zone = start.find((timing) => timing.kind === "cron")?.timeZone ?? settings.api.timeZone;
  const now = await engine.cluster.now();
  const [fromMs, toMs] = [timeOf("from", from, zone), to === undefined ? now : timeOf("to", to, zone)];
  if (fromMs > now) throw invalid(`from: ${from} is in the future; a backfill is for past times`);
  if (fromMs > toMs) throw invalid(`from: ${from} is after ${to}; swap the two`);

  const span = { afterMs: fromMs - 1, throughMs: Math.min(toMs, now), most: MAX_TIMES + 1 };
  const times = timesIn(start, span, settings.api.timeZone);
  if (times.length > MAX_TIMES) {
    const last = new Date(times[MAX_TIMES - 1] ?? 0).toISOString();
    throw invalid(`the range holds more than ${MAX_TIMES} times; end it at ${last}, and go on from there afterwards`);
  }
  const request = {
    ...runRequestFor(settings, flow, { mode: "enqueue", trigger: "backfill" }),
    identity: await identityFor(services, flow),
  };
  return dryRun ? engine.schedules.planBackfill(request, times) : engine.schedules.backfill(request, times, caller);
}
