import { randomInt } from "node:crypto";
import { driverError, isOutage } from "@millrace/engine/db/faults";
import { settleSchedules } from "@millrace/engine/schedules/settle";
import { forgetSchedulesExcept } from "@millrace/engine/schedules/upkeep";
import type { FlowEntry } from "@millrace/flows/entry";
import { formatProblem } from "@millrace/flows/problem";
import type { Log } from "@millrace/telemetry/log";
import type { Services } from "../services.ts";
import { suspendedInDagu } from "./dagu-suspensions.ts";
import type { FiringReporter } from "./report.ts";
import { advanceCursor, hasSchedule, scheduled, type WatchedFlow, watch } from "./watched.ts";

/** Flows in one transaction. */
const BATCH = 50;
/** Transactions at once: one is put together while the database works on the other. */
const CONCURRENCY = 2;
const AFTER_FAULT_MS = 10_000;

/** Fires the schedules of the flows folder. It is told the time and has no timer; `ticking.ts` drives it. */
export class Scheduler {
  /** At the last reading, with or without a schedule. */
  flowCount = 0;
  readonly #services: Services;
  readonly #log: Log;
  readonly #report: FiringReporter;
  #watched = new Map<string, WatchedFlow>();
  #faults = new Set<string>();
  #lastKeys?: string[];
  #kept?: string;

  constructor(services: Services, log: Log, report: FiringReporter) {
    this.#services = services;
    this.#log = log;
    this.#report = report;
  }

  get dueAt(): number {
    let earliest = Number.POSITIVE_INFINITY;
    for (const { dueAt } of this.#watched.values()) earliest = Math.min(earliest, dueAt);
    return earliest;
  }

  get hasRestarts(): boolean {
    return [...this.#watched.values()].some(({ timetable }) => timetable.restart.length > 0);
  }

  /** Looks at the files. A broken one keeps its place in the database, so its times are owed once it is mended. */
  async read(now: number): Promise<void> {
    const { catalog, settings } = this.#services;
    const [entries, wasSuspended] = await Promise.all([catalog.list(), suspendedInDagu(settings.home)]);
    this.flowCount = entries.length;
    const watched = new Map<string, WatchedFlow>();
    for (const { definition, ...entry } of entries) {
      if (!definition || !hasSchedule(definition)) continue;
      const flow = watch({ ...entry, definition }, this.#watched.get(entry.key), settings.api.timeZone, now);
      flow.startsSuspended = wasSuspended(entry.key);
      watched.set(entry.key, flow);
    }
    this.#watched = watched;
    const broken = this.#warnOfBroken(entries);
    // An empty folder is more likely a volume that is away than the end of every schedule.
    if (entries.length > 0) await this.#forgetAllBut([...watched.keys(), ...broken]);
  }

  #warnOfBroken(entries: FlowEntry[]): string[] {
    const known = this.#faults;
    this.#faults = new Set();
    return entries.flatMap(({ key, problems }) => {
      const error = problems.find(({ severity }) => severity === "error");
      if (!error || this.#watched.has(key)) return [];
      const problem = formatProblem({ ...error, excerpt: "" });
      if (!known.has(problem)) this.#log.warn({ flow: key, problem }, "a flow is not valid, so no schedule fires it");
      this.#faults.add(problem);
      return [key];
    });
  }

  /** A schedule must be gone at two readings, since an editor or a deployment takes a file away for a moment. */
  async #forgetAllBut(keys: string[]): Promise<void> {
    const earlier = this.#lastKeys;
    this.#lastKeys = keys;
    const kept = [...new Set([...keys, ...(earlier ?? [])])].sort();
    if (!earlier || this.#kept === kept.join("/")) return;
    await forgetSchedulesExcept(this.#services.engine, kept);
    this.#kept = kept.join("/");
  }

  /** Deals with every time up to `now`. Flows that another process is dealing with stay due until that is seen done. */
  async fire(now: number): Promise<void> {
    const began = performance.now();
    const due = [...this.#watched.values()].filter(({ dueAt }) => dueAt <= now);
    const batches: WatchedFlow[][] = [];
    while (due.length > 0) batches.push(due.splice(0, BATCH));
    const firedThrough = new Map<WatchedFlow, number>();
    const fireBatch = async (batch: WatchedFlow[]): Promise<void> => {
      const flows = batch.map((watched) => scheduled(this.#services.settings, watched, now));
      for (const { flowKey, throughMs, firings } of await settleSchedules(this.#services.engine, flows)) {
        for (const firing of firings) this.#report(firing, now + performance.now() - began);
        for (const watched of batch) if (watched.flow.key === flowKey) firedThrough.set(watched, throughMs);
      }
    };
    const lane = async (): Promise<void> => {
      // In an order of its own, so that replicas share the work.
      while (batches.length > 0)
        await this.#isolating(batches.splice(randomInt(batches.length), 1).flat(), now, fireBatch);
    };
    const lanes = await Promise.allSettled(Array.from({ length: CONCURRENCY }, lane));
    for (const [watched, throughMs] of firedThrough) advanceCursor(watched, throughMs);
    for (const result of lanes) if (result.status === "rejected") throw result.reason;
  }

  /** One flow that cannot be recorded must not hold up the others of its batch. */
  async #isolating(
    batch: WatchedFlow[],
    now: number,
    fireBatch: (batch: WatchedFlow[]) => Promise<void>,
  ): Promise<void> {
    try {
      await fireBatch(batch);
    } catch (error) {
      if (isOutage(error)) throw error;
      for (const watched of batch) {
        if (batch.length > 1) await this.#isolating([watched], now, fireBatch);
        else {
          watched.dueAt = now + AFTER_FAULT_MS;
          this.#log.error({ flow: watched.flow.key, err: driverError(error) }, "a schedule could not be fired");
        }
      }
    }
  }
}
