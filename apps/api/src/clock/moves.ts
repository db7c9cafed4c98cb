import type { NearbyRun } from "@millrace/engine/schedules/nearby-runs";
import type { Move } from "@millrace/engine/schedules/settle";
import type { RunRequest } from "@millrace/engine/transitions/create-run";
import type { Schedule } from "@millrace/flows/definition";
import { timesIn } from "@millrace/flows/timing";
import type { FiringOutcome, ScheduleAction } from "@millrace/model";
import { type DueTimes, MOST_CAUGHT_UP } from "./due-times.ts";

/** A time that is seen within this long still fires, whatever the flow says. */
export const LATE_MS = 5 * 60_000;

export interface Situation {
  /** With the default zone filled in. */
  schedule: Schedule;
  due: DueTimes;
  runs: NearbyRun[];
  now: number;
  /** `inLine`: the run must wait for those before it, even if no limit is written. */
  request(scheduledAt: number, trigger: "schedule" | "catchup", inLine: boolean): RunRequest;
}

function move(action: ScheduleAction, at: number, outcome: FiringOutcome, reason: string | null = null): Move {
  return { action, plannedAt: at, lastPlannedAt: at, times: 1, outcome, reason };
}

function missed(action: ScheduleAction, at: number, reason = "it was more than five minutes late"): Move {
  return move(action, at, "missed", reason);
}

/** Stops and restarts. A late one leaves alone what was started after its time. */
function halts({ schedule, due, runs, now }: Situation, action: "stop" | "restart", halted: Set<string>): Move[] {
  return due[action].map((at) => {
    if (now - at >= LATE_MS) return missed(action, at);
    const runIds = runs
      .filter((run) => (run.restarting ? action === "stop" : run.endedAt === null && run.admitted))
      .filter((run) => run.createdAt <= at && !halted.has(run.id))
      .map(({ id }) => id);
    if (runIds.length === 0) return move(action, at, "skipped", "nothing was running");
    for (const id of runIds) halted.add(id);
    const restartAfterMs = action === "restart" ? schedule.restartWaitMs : undefined;
    return { ...move(action, at, "fired"), stop: { runIds, restartAfterMs } };
  });
}

/** Whether a run by hand has succeeded that began after the time before this one. */
function wasDoneByHand({ schedule, runs }: Situation, at: number): boolean {
  const latest = runs.at(-1);
  if (latest?.status !== "succeeded" || latest.scheduledAt !== null) return false;
  return timesIn(schedule.start, { afterMs: latest.createdAt, throughMs: at - 1, most: 1 }).length === 0;
}

/** Why a start is not made, whatever else is active. */
function ruleOut(situation: Situation, at: number, newer: number): Move | undefined {
  const { schedule, due, runs, now } = situation;
  const skipped = (reason: string): Move => move("start", at, "skipped", reason);
  if (runs.some((run) => run.scheduledAt === at)) return skipped("a backfill has made its run");
  if (now - at >= LATE_MS) {
    if (schedule.catchupWindowMs === undefined) return missed("start", at);
    if (now - at > schedule.catchupWindowMs) return missed("start", at, "it was older than the catch-up window");
    if (due.superseded || newer >= MOST_CAUGHT_UP)
      return missed("start", at, `a catch-up makes only the newest ${MOST_CAUGHT_UP} runs`);
  } else if (due.stop.some((stopAt) => stopAt > at)) return missed("start", at, "its stop was due already");
  if (runs.some((run) => run.scheduledAt === null && run.createdAt >= at && run.createdAt < at + 60_000))
    return skipped("a run was started by hand in that minute");
  if (schedule.skipIfSuccessful && wasDoneByHand(situation, at))
    return skipped("a run by hand has succeeded since the time before (skipIfSuccessful)");
  return undefined;
}

function starts(situation: Situation, stopped: Set<string>): Move[] {
  const { schedule, due, runs, now, request } = situation;
  const ruledOut = due.start.map((at, index) => ruleOut(situation, at, due.start.length - 1 - index));
  const wanted = due.start.filter((_, index) => !ruledOut[index]);
  const policy = wanted.some((at) => now - at >= LATE_MS) ? schedule.overlapPolicy : "skip";
  const active = runs.filter((run) => run.endedAt === null || run.restarting);
  // Filling in the past must not cost the present its run, so a start waits behind a backfill.
  const isBusy = active.some(({ id, trigger }) => !stopped.has(id) && trigger !== "backfill");
  return due.start.map((at, index) => {
    const ruling = ruledOut[index];
    if (ruling) return ruling;
    if (policy === "skip" && isBusy) return move("start", at, "skipped", "an earlier run was still running or queued");
    if (policy === "latest" && at !== wanted.at(-1))
      return move("start", at, "skipped", "only the newest time is caught up (overlapPolicy)");
    const trigger = now - at >= LATE_MS ? "catchup" : "schedule";
    const inLine = active.length > 0 || wanted.length > 1;
    return { ...move("start", at, "fired"), start: () => request(at, trigger, inLine) };
  });
}

/** Times in a row that come to nothing for one reason are recorded as one stretch. */
function inStretches(moves: Move[]): Move[] {
  const joined: Move[] = [];
  for (const next of moves) {
    const last = joined.at(-1);
    if (last && next.reason !== null && last.reason === next.reason && last.action === next.action)
      Object.assign(last, { lastPlannedAt: next.plannedAt, times: last.times + 1 });
    else joined.push(next);
  }
  return joined;
}

/** What to do about each time that is due. A start that is due with a stop follows the run that it stops. */
export function decide(situation: Situation): Move[] {
  const stopped = new Set<string>();
  const stops = halts(situation, "stop", stopped);
  return inStretches([...stops, ...halts(situation, "restart", new Set(stopped)), ...starts(situation, stopped)]);
}
