import type { ScheduleRow } from "@millrace/engine/schedules/schema";
import { timesIn } from "@millrace/flows/timing";
import { type ScheduleAction, scheduleActions, type Timetable, type Timing } from "@millrace/model";

/** No catch-up makes more runs than this. */
export const MAX_CAUGHT_UP = 1000;
/** After a very long outage the times are gone through in parts, so that the process stays responsive. */
const MAX_AT_ONCE = 5000;

export interface DueTimes extends Record<ScheduleAction, number[]> {
  throughMs: number;
  /** More starts follow than a catch-up makes, so none of these is wanted. */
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
  const afterMs = stored.timetable ? stored.settledThrough : Math.max(stored.settledThrough, seenAt);
  const span = { afterMs, throughMs: now, most: MAX_AT_ONCE + MAX_CAUGHT_UP };
  const all = byAction((action) => timesIn(timetable[action], span));
  const cuts = byAction((action) => (all[action].length === span.most ? (all[action][MAX_AT_ONCE - 1] ?? now) : now));
  const throughMs = Math.min(...scheduleActions.map((action) => cuts[action]));
  const isEdited = JSON.stringify(timetable) !== JSON.stringify(stored.timetable);
  const counts = (action: ScheduleAction, at: number): boolean =>
    at <= throughMs && (!isEdited || at > seenAt || isDueAt(stored.timetable?.[action], at));
  return {
    ...byAction((action) => all[action].filter((at) => counts(action, at))),
    throughMs: Math.max(throughMs, stored.settledThrough),
    superseded: cuts.start < now,
  };
}
