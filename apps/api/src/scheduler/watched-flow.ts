import type { DueWork, RunRequest, Scheduled } from "@millrace/engine";
import { type Definition, nextTimes } from "@millrace/flows";
import { scheduleActions, type Timetable } from "@millrace/model";
import type { Settings } from "@millrace/settings";
import type { ValidFlow } from "../operations/flows.ts";
import { runRequestFor } from "../operations/start.ts";
import { byAction, decideFirings, dueTimes, type FiringInput } from "./firings.ts";

export type IdentifiedFlow = ValidFlow & { id: string };

/** One scheduler's state for a flow that has a schedule. */
export interface WatchedFlow {
  flow: IdentifiedFlow;
  timetable: Timetable;
  /** When this timetable was first read. */
  seenAt: number;
  firedThrough: number;
  /** When the database is to be asked about it next. */
  dueAt: number;
  /** This applies only if the database has no row for the flow yet. */
  startsSuspended?: boolean;
}

export function hasSchedule({ schedule }: Definition): boolean {
  return scheduleActions.some((action) => schedule[action].length > 0);
}

/** Takes in a new reading of a flow. One whose times have changed is due at once, so that the change is stored. */
export function watch(
  flow: IdentifiedFlow,
  known: WatchedFlow | undefined,
  zone: string | undefined,
  now: number,
): WatchedFlow {
  if (known?.flow.definition.schedule === flow.definition.schedule) return Object.assign(known, { flow });
  const timetable = byAction((action) =>
    flow.definition.schedule[action].map((timing) =>
      timing.kind === "cron" ? { ...timing, timeZone: timing.timeZone ?? zone } : timing,
    ),
  );
  if (known && JSON.stringify(known.timetable) === JSON.stringify(timetable)) return Object.assign(known, { flow });
  return { flow, timetable, seenAt: now, firedThrough: now, dueAt: 0 };
}

export function advanceCursor(watched: WatchedFlow, throughMs: number): void {
  const [next = Number.POSITIVE_INFINITY] = nextTimes(Object.values(watched.timetable).flat(), throughMs, 1);
  Object.assign(watched, { firedThrough: throughMs, dueAt: next });
}

function requester(settings: Settings, flow: IdentifiedFlow): FiringInput["request"] {
  return (scheduledAt, trigger, inLine): RunRequest => {
    const identity = { id: flow.id, key: flow.key };
    const request = { ...runRequestFor(settings, flow, { mode: "start", trigger, scheduledAt }), identity };
    const sharesQueue = flow.definition.queue !== undefined && settings.api.queuesEnabled;
    return inLine || sharesQueue ? { ...request, queueLimit: request.queueLimit ?? 1 } : request;
  };
}

/** Builds what the engine needs to fire the flow's schedule up to `now`. */
export function scheduled(settings: Settings, watched: WatchedFlow, now: number): Scheduled {
  const { flow, timetable, seenAt, firedThrough } = watched;
  return {
    flowKey: flow.key,
    flowId: flow.id,
    timetable,
    firedThrough,
    suspended: watched.startsSuspended,
    dueWork(stored): DueWork {
      if (stored.suspended)
        return { throughMs: Math.max(now, stored.firedThrough), timetable, sinceMs: now, decide: () => [] };
      const due = dueTimes(timetable, seenAt, stored, now);
      const firsts = scheduleActions.flatMap((action) => due[action].slice(0, 1));
      if (due.throughMs < now) firsts.push(due.throughMs);
      const schedule = { ...flow.definition.schedule, ...timetable };
      return {
        throughMs: due.throughMs,
        // The old timetable is needed for as long as there are times from before the edit.
        timetable: due.throughMs < seenAt ? stored.timetable : timetable,
        sinceMs: firsts.length > 0 ? Math.min(...firsts) : undefined,
        decide: (runs) => decideFirings({ schedule, due, runs, now, request: requester(settings, flow) }),
      };
    },
  };
}
