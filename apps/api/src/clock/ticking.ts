import { setTimeout as delay } from "node:timers/promises";
import { driverError, isOutage } from "@millrace/engine/db/faults";
import { databaseNow } from "@millrace/engine/schedules/queries";
import type { Log } from "@millrace/telemetry/log";
import type { Registry } from "@millrace/telemetry/metrics";
import type { Services } from "../services.ts";
import { Scheduler } from "./clock.ts";
import { createFiringReporter } from "./report.ts";
import { finishRestarts } from "./restarts.ts";

/** It divides a minute, so that one reading comes just before each minute, which is when an edit can first matter. */
const READ_EVERY_MS = 10_000;
/** A larger folder is read only that once a minute, to keep an idle process idle. */
const MANY_FLOWS = 200;
const TICK_MS = 1000;
/** For flows that another process was dealing with, and may have died with. */
const RETRY_MS = 100;

/** Runs a clock until the function that it returns is called. */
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
    const now = await databaseNow(services.engine.db.session);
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

  // Two loops, so that a slow volume delays no firing, nor the end of the process.
  void repeat(read, READ_EVERY_MS);
  const firing = repeat(fire, TICK_MS);
  return () => {
    stopping.abort();
    // A firing that is cut off is rolled back, so a silent database need not be waited for.
    return Promise.race([firing, delay(2000, undefined, { ref: false })]);
  };
}
