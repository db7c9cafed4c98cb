import type { Firing, NearbyRun, RunRequest, ScheduleRow } from "@millrace/engine";
import { type Schedule, timesIn } from "@millrace/flows";
import { type FiringOutcome, type ScheduleAction, scheduleActions, type Timetable, type Timing } from "@millrace/model";

/** No catch-up makes more runs than this. */
const MAX_CAUGHT_UP = 1000;
/** After a very long outage the times are gone through in parts, so that the process stays responsive. */
const MAX_AT_ONCE = 5000;

export interface DueTimes extends Record<ScheduleAction, number[]> {
  throughMs: number;
  /** This is true if more starts follow than a catch-up allows, so that none of these starts is made. */
  superseded: boolean;
}

export function byAction<T>(value: (action: ScheduleAction) => T): Record<ScheduleAction, T> {
  return { start: value("start"), stop: value("stop"), restart: value("restart") };
}

function isDueAt(timings: Timing[] | undefined, at: number): boolean {
  return timesIn(timings ?? [], { afterMs: at - 1, throughMs: at, most: 1 }).length > 0;
}

/**
 * The times that have not been dealt with yet. `seenAt` is when this timetable was first read. An earlier time counts
 * only if the stored timetable had it too: an edit neither makes past times due nor drops one that it left alone.
 */
export function dueTimes(timetable: Timetable, seenAt: number, stored: ScheduleRow, now: number): DueTimes {
  const afterMs = stored.timetable ? stored.firedThrough : Math.max(stored.firedThrough, seenAt);
  const span = { afterMs, throughMs: now, most: MAX_AT_ONCE + MAX_CAUGHT_UP };
  const all = byAction((action) => timesIn(timetable[action], span));
  const cuts = byAction((action) => (all[action].length === span.most ? (all[action][MAX_AT_ONCE - 1] ?? now) : now));
  const throughMs = Math.min(...scheduleActions.map((action) => cuts[action]));
  const isEdited = JSON.stringify(timetable) !== JSON.stringify(stored.timetable);
  const counts = (action: ScheduleAction, at: number): boolean =>
    at <= throughMs && (!isEdited || at > seenAt || isDueAt(stored.timetable?.[action], at));
  return {
    ...byAction((action) => all[action].filter((at) => counts(action, at))),
    throughMs: Math.max(throughMs, stored.firedThrough),
    superseded: cuts.start < now,
  };
}

/** A time that is seen within this long still fires, whatever the flow says. */
export const LATE_MS = 5 * 60_000;

export interface FiringInput {
  /** The schedule has the default time zone filled in. */
  schedule: Schedule;
  due: DueTimes;
  runs: NearbyRun[];
  now: number;
  /** With `inLine`, the run waits for earlier runs even if the flow sets no limit. */
  request(scheduledAt: number, trigger: "schedule" | "catchup", inLine: boolean): RunRequest;
}

function firing(action: ScheduleAction, at: number, outcome: FiringOutcome, reason: string | null = null): Firing {
  return { action, plannedAt: at, lastPlannedAt: at, times: 1, outcome, reason };
}

function missed(action: ScheduleAction, at: number, reason = "it was more than five minutes late"): Firing {
  return firing(action, at, "missed", reason);
}

/** Decides the due stops or restarts. A late one spares the runs that started after its planned time. */
function stopFirings(
  { schedule, due, runs, now }: FiringInput,
  action: "stop" | "restart",
  stopped: Set<string>,
): Firing[] {
  return due[action].map((at) => {
    if (now - at >= LATE_MS) return missed(action, at);
    const runIds = runs
      .filter((run) => (run.restarting ? action === "stop" : run.endedAt === null && run.admitted))
      .filter((run) => run.createdAt <= at && !stopped.has(run.id))
      .map(({ id }) => id);
    if (runIds.length === 0) return firing(action, at, "skipped", "nothing was running");
    for (const id of runIds) stopped.add(id);
    const restartAfterMs = action === "restart" ? schedule.restartWaitMs : undefined;
    return { ...firing(action, at, "fired"), stop: { runIds, restartAfterMs } };
  });
}

/** Whether a run by hand has succeeded that began after the time before this one. */
function wasDoneByHand({ schedule, runs }: FiringInput, at: number): boolean {
  const latest = runs.at(-1);
  if (latest?.status !== "succeeded" || latest.scheduledAt !== null) return false;
  return timesIn(schedule.start, { afterMs: latest.createdAt, throughMs: at - 1, most: 1 }).length === 0;
}

/** Returns a skipped or missed firing if the start is ruled out, whichever runs are active. */
function whyNotStarted(input: FiringInput, at: number, newer: number): Firing | undefined {
  const { schedule, due, runs, now } = input;
  const skipped = (reason: string): Firing => firing("start", at, "skipped", reason);
  if (runs.some((run) => run.scheduledAt === at)) return skipped("a backfill has made its run");
  if (now - at >= LATE_MS) {
    if (schedule.catchupWindowMs === undefined) return missed("start", at);
    if (now - at > schedule.catchupWindowMs) return missed("start", at, "it was older than the catch-up window");
    if (due.superseded || newer >= MAX_CAUGHT_UP)
      return missed("start", at, `a catch-up makes only the newest ${MAX_CAUGHT_UP} runs`);
  } else if (due.stop.some((stopAt) => stopAt > at)) return missed("start", at, "its stop was due already");
  if (runs.some((run) => run.scheduledAt === null && run.createdAt >= at && run.createdAt < at + 60_000))
    return skipped("a run was started by hand in that minute");
  if (schedule.skipIfSuccessful && wasDoneByHand(input, at))
    return skipped("a run by hand has succeeded since the time before (skipIfSuccessful)");
  return undefined;
}

function startFirings(input: FiringInput, stopped: Set<string>): Firing[] {
  const { schedule, due, runs, now, request } = input;
  const ruledOut = due.start.map((at, index) => whyNotStarted(input, at, due.start.length - 1 - index));
  const wanted = due.start.filter((_, index) => !ruledOut[index]);
  const policy = wanted.some((at) => now - at >= LATE_MS) ? schedule.overlapPolicy : "skip";
  const active = runs.filter((run) => run.endedAt === null || run.restarting);
  // A backfill must not make a scheduled start be skipped, so the start waits behind it.
  const isBusy = active.some(({ id, trigger }) => !stopped.has(id) && trigger !== "backfill");
  return due.start.map((at, index) => {
    const ruling = ruledOut[index];
    if (ruling) return ruling;
    if (policy === "skip" && isBusy)
      return firing("start", at, "skipped", "an earlier run was still running or queued");
    if (policy === "latest" && at !== wanted.at(-1))
      return firing("start", at, "skipped", "only the newest time is caught up (overlapPolicy)");
    const trigger = now - at >= LATE_MS ? "catchup" : "schedule";
    const inLine = active.length > 0 || wanted.length > 1;
    return { ...firing("start", at, "fired"), start: () => request(at, trigger, inLine) };
  });
}

/** Merges consecutive firings that were skipped or missed for the same reason. */
function mergeRepeats(firings: Firing[]): Firing[] {
  const joined: Firing[] = [];
  for (const next of firings) {
    const last = joined.at(-1);
    if (last && next.reason !== null && last.reason === next.reason && last.action === next.action)
      Object.assign(last, { lastPlannedAt: next.plannedAt, times: last.times + 1 });
    else joined.push(next);
  }
  return joined;
}

/** Decides what to do for each due time. A start that is due together with a stop comes after the stop. */
export function decideFirings(input: FiringInput): Firing[] {
  const stopped = new Set<string>();
  const stops = stopFirings(input, "stop", stopped);
  return mergeRepeats([...stops, ...stopFirings(input, "restart", new Set(stopped)), ...startFirings(input, stopped)]);
}
