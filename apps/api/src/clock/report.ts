import type { FiringRow } from "@millrace/engine/schedules/schema";
import { firingOutcomes } from "@millrace/model";
import type { Log } from "@millrace/telemetry/log";
import { Counter, Histogram, type Registry } from "@millrace/telemetry/metrics";
import { LATE_MS } from "./moves.ts";

/** Tells of a firing that has just been recorded. */
export type FiringReporter = (firing: FiringRow, now: number) => void;

const levels = { fired: "debug", skipped: "info", missed: "warn", failed: "error" } as const;

export function createFiringReporter(registry: Registry, log: Log): FiringReporter {
  const delays = new Histogram({
    name: "millrace_schedule_delay_seconds",
    help: "How long after its planned time a schedule fired, without catch-ups.",
    buckets: [0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 15, 60, 300],
    registers: [registry],
  });
  const total = new Counter({
    name: "millrace_schedule_firings_total",
    help: "Planned times that this process has dealt with.",
    labelNames: ["outcome"],
    registers: [registry],
  });
  // An alert on an increase cannot see the first value of a new series.
  for (const outcome of firingOutcomes) total.inc({ outcome }, 0);

  return ({ flowKey, action, plannedAt, times, outcome, reason, runId }, now) => {
    total.inc({ outcome }, times);
    if (outcome === "fired" && now - plannedAt < LATE_MS) delays.observe((now - plannedAt) / 1000);
    const details = { flow: flowKey, plannedAt: new Date(plannedAt).toISOString(), times, runId: runId ?? undefined };
    log[levels[outcome]](details, `scheduled ${action} ${outcome}${reason ? `: ${reason}` : ""}`);
  };
}
