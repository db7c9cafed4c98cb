import { randomInt } from "node:crypto";
import { readdir } from "node:fs/promises";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { driverError, type FiringRow, isOutage, type Restart, type RunRequest } from "@millrace/engine";
import { type FlowEntry, formatProblem } from "@millrace/flows";
import { firingOutcomes, UserError } from "@millrace/model";
import { Counter, Histogram, type Log, type Registry } from "@millrace/telemetry";
import { flowOfRun } from "../operations/flows.ts";
import { identify } from "../operations/identity.ts";
import { runRequestFor } from "../operations/start.ts";
import type { Services } from "../services.ts";
import { LATE_MS } from "./firings.ts";
import { advanceCursor, hasSchedule, scheduled, type WatchedFlow, watch } from "./watched-flow.ts";

/** Reads Dagu's suspension files, so that a flow that was suspended there stays suspended here. */
export async function suspendedInDagu(home: string): Promise<(flowKey: string) => boolean> {
  const names = new Set(await readdir(join(home, "suspend")).catch(() => []));
  return (flowKey) => names.has(`${flowKey.replace(/[ <>:"\\|?*]/g, "-")}.suspend`);
}

/** Logs and counts a firing that has just been recorded. */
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

/** One transaction fires at most this many flows. */
const BATCH = 50;
/** Two transactions run at once, so that one is prepared while the database works on the other. */
const CONCURRENCY = 2;
const AFTER_FAULT_MS = 10_000;

/** Fires the schedules of the flows folder. It has no timer: `startScheduler` calls it with the time. */
export class Scheduler {
  /** The number of flows at the last reading, including those without a schedule. */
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

  /**
   * Reads the flow files. A broken flow keeps its schedule row, so that its missed times are handled once it is fixed.
   */
  async read(now: number): Promise<void> {
    const { catalog, settings } = this.#services;
    const [entries, wasSuspended] = await Promise.all([catalog.list(), suspendedInDagu(settings.home)]);
    this.flowCount = entries.length;
    const watched = new Map<string, WatchedFlow>();
    // Every flow is identified, so that one keeps its history if it is broken or given a name before its next run.
    const known = await identify(this.#services, entries);
    for (const { definition, ...entry } of entries) {
      const id = known.get(entry.key)?.id;
      if (!definition || !hasSchedule(definition) || id === undefined) continue;
      const flow = watch({ ...entry, definition, id }, this.#watched.get(entry.key), settings.api.timeZone, now);
      flow.startsSuspended = wasSuspended(entry.key);
      watched.set(entry.key, flow);
    }
    this.#watched = watched;
    const broken = this.#warnOfBroken(entries);
    // An empty folder probably means an unmounted volume, so no schedule is deleted.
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
    await this.#services.engine.schedules.forgetExcept(kept);
    this.#kept = kept.join("/");
  }

  /**
   * Fires every time up to `now`. A flow that another process has locked stays due until that process has committed.
   */
  async fire(now: number): Promise<void> {
    const began = performance.now();
    const due = [...this.#watched.values()].filter(({ dueAt }) => dueAt <= now);
    const batches: WatchedFlow[][] = [];
    while (due.length > 0) batches.push(due.splice(0, BATCH));
    const firedThrough = new Map<WatchedFlow, number>();
    const fireBatch = async (batch: WatchedFlow[]): Promise<void> => {
      const flows = batch.map((watched) => scheduled(this.#services.settings, watched, now));
      const { fired, goneKeys } = await this.#services.engine.schedules.fire(flows);
      for (const key of goneKeys) this.#watched.delete(key);
      for (const { flowKey, throughMs, firings } of fired) {
        for (const firing of firings) this.#report(firing, now + performance.now() - began);
        for (const watched of batch) if (watched.flow.key === flowKey) firedThrough.set(watched, throughMs);
      }
    };
    const lane = async (): Promise<void> => {
      // Batches are taken in random order, so that replicas share the work.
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

/** Uses the current file, since a flow that is only ever restarted would otherwise never pick up an edit. */
async function successor(services: Services, { run, plannedAt }: Restart): Promise<RunRequest> {
  const entry = await services.catalog.find(run.flowKey);
  const flow = entry?.definition ? { ...entry, definition: entry.definition } : await flowOfRun(services, run);
  const { params, input, metadata, queue } = run;
  const same = { params, input, metadata, queue: queue ?? undefined };
  const request = runRequestFor(services.settings, flow, {
    ...same,
    mode: "start",
    trigger: "restart",
    scheduledAt: plannedAt,
  });
  return { ...request, identity: { id: run.flowId, key: null } };
}

/** Starts the new runs of scheduled restarts. Pending restarts are stored, so any scheduler can finish them. */
export async function finishRestarts(services: Services, log: Log): Promise<void> {
  for (const restart of await services.engine.schedules.dueRestarts()) {
    try {
      await services.engine.schedules.finishRestart(restart, await successor(services, restart));
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      if (await services.engine.schedules.finishRestart(restart, error))
        log.error({ flow: restart.run.flowKey }, `scheduled restart failed: ${error.message}`);
    }
  }
}

/** This divides a minute, so that one reading comes just before each minute, when an edit can first matter. */
const READ_EVERY_MS = 10_000;
/** A folder with more flows than this is read only once a minute, to keep an idle process idle. */
const MANY_FLOWS = 200;
const TICK_MS = 1000;
/** A flow that another process had locked is retried this soon, in case that process has died. */
const RETRY_MS = 100;

/** Runs a scheduler until the returned function is called. */
export function startScheduler({
  services,
  registry,
  log,
}: {
  services: Services;
  registry: Registry;
  log: Log;
}): () => Promise<void> {
  const scheduler = new Scheduler(services, log, createFiringReporter(registry, log));
  const stopping = new AbortController();
  const { signal } = stopping;
  // This machine's clock only says when to ask. What is due is decided by the database's.
  let aheadMs = 0;
  const estimatedNow = (): number => Date.now() + aheadMs;
  const readDatabaseTime = async (): Promise<number> => {
    const now = await services.engine.cluster.now();
    aheadMs = now - Date.now();
    return now;
  };

  /** `work` returns how long to wait until its next turn. */
  const repeat = async (work: () => Promise<number>, afterFaultMs: number): Promise<void> => {
    while (!signal.aborted) {
      const waitMs = await work().catch((error: unknown) => {
        if (signal.aborted || isOutage(error)) return TICK_MS;
        log.error({ err: driverError(error) }, "the schedules could not be looked at");
        return afterFaultMs;
      });
      await delay(waitMs, undefined, { signal }).catch(() => {});
    }
  };

  let looksForRestarts = false;
  const read = async (): Promise<number> => {
    const began = await readDatabaseTime();
    await scheduler.read(began);
    looksForRestarts = true;
    const leadMs = Math.min(250 + 2 * (estimatedNow() - began), READ_EVERY_MS / 2);
    const everyMs = scheduler.flowCount > MANY_FLOWS ? 60_000 : READ_EVERY_MS;
    return everyMs - ((estimatedNow() + leadMs) % everyMs);
  };

  const fire = async (): Promise<number> => {
    if (scheduler.dueAt <= estimatedNow()) await scheduler.fire(await readDatabaseTime());
    if (looksForRestarts || scheduler.hasRestarts) await finishRestarts(services, log);
    looksForRestarts = false;
    const waitMs = scheduler.dueAt - estimatedNow();
    return waitMs <= 0 ? RETRY_MS : Math.min(waitMs + 1, TICK_MS);
  };

  // Reading has its own loop, so that a slow volume delays neither firings nor shutdown.
  void repeat(read, READ_EVERY_MS);
  const firing = repeat(fire, TICK_MS);
  return () => {
    stopping.abort();
    // A firing that is cut off is rolled back, so a silent database need not be waited for.
    return Promise.race([firing, delay(2000, undefined, { ref: false })]);
  };
}
