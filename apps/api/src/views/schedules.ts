import type { FiringRow } from "@millrace/engine";
import { nextTimes } from "@millrace/flows";
import { type ScheduleAction, scheduleActions, type Timing } from "@millrace/model";
import type { Services } from "../services.ts";

interface ExpressionView {
  action: ScheduleAction;
  /** A cron expression, or the one time of an `at`. */
  expression: string;
  timeZone: string;
  /** Null if it is never due again. */
  next: number | null;
}

export interface ScheduleView {
  /** The flow's key. */
  flow: string;
  expressions: ExpressionView[];
  /** Its next start. Null if it has none, or is suspended. */
  next: number | null;
  suspended: boolean;
  /** The last few firings of the past week that were missed or failed, newest first. */
  missed: FiringRow[];
}

function expressionView(action: ScheduleAction, timing: Timing, zone: string): ExpressionView {
  const [next = null] = nextTimes([timing], Date.now(), 1, zone);
  return timing.kind === "cron"
    ? { action, expression: timing.expression, timeZone: timing.timeZone ?? zone, next }
    : { action, expression: new Date(timing.at).toISOString(), timeZone: "UTC", next };
}

/** The flows that have a schedule or are suspended. */
export async function listSchedules({ engine, catalog, settings }: Services): Promise<ScheduleView[]> {
  const [entries, suspendedKeys, misses] = await Promise.all([
    catalog.list(),
    engine.schedules.suspended(),
    engine.schedules.recentMisses(5),
  ]);
  const zone = settings.api.timeZone ?? new Intl.DateTimeFormat().resolvedOptions().timeZone;
  return entries.flatMap(({ key, definition }) => {
    const expressions = scheduleActions.flatMap(
      (action) => definition?.schedule[action].map((timing) => expressionView(action, timing, zone)) ?? [],
    );
    const suspended = suspendedKeys.has(key);
    if (expressions.length === 0 && !suspended) return [];
    const starts = expressions.flatMap(({ action, next }) => (action === "start" && next !== null ? [next] : []));
    const next = suspended || starts.length === 0 ? null : Math.min(...starts);
    return [{ flow: key, expressions, next, suspended, missed: misses.filter(({ flowKey }) => flowKey === key) }];
  });
}
