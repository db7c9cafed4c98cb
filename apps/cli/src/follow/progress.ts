import { setTimeout as delay } from "node:timers/promises";
import type { RunSummary } from "@millrace/api";
import { isOutcome } from "@millrace/model";
import { type Client, type Connection, isUnavailable } from "../client.ts";

export type Progress = Awaited<ReturnType<Client["runs"]["progress"]["query"]>>;

const POLL_MS = 200;
/** A change may commit this long after its timestamp, so each poll reaches back this far. */
const OVERLAP_MS = 10_000;

/** Repeats a query for as long as the API or its database is away. A run outlives both, and so does its follower. */
export async function retryOnOutage<T>(query: () => Promise<T>): Promise<T> {
  for (let tries = 1; ; tries += 1) {
    try {
      return await query();
    } catch (error) {
      if (!isUnavailable(error)) throw error;
      if (tries === 10) console.error("millrace: no answer; still trying");
      await delay(500);
    }
  }
}

/** Polls until `look` finds that the run has ended. A run that ends in this process is noticed at once. */
async function poll({ services }: Connection, runId: string, look: () => Promise<RunSummary>): Promise<RunSummary> {
  let ended = new AbortController();
  const onEnd = (id: string): void => void (id === runId && ended.abort());
  services?.engine.emitter.on("ended", onEnd);
  try {
    for (;;) {
      ended = new AbortController();
      const began = performance.now();
      const run = await look();
      if (isOutcome(run.status)) return run;
      // On a large run, watching must not take the time that the steps need.
      const pauseMs = Math.min(Math.max(POLL_MS, (performance.now() - began) * 4), 2000);
      await delay(pauseMs, undefined, { signal: ended.signal }).catch(() => {});
    }
  } finally {
    services?.engine.emitter.off("ended", onEnd);
  }
}

export function untilEnded(connection: Connection, id: string): Promise<RunSummary> {
  return poll(connection, id, () => retryOnOutage(() => connection.client.runs.summary.query({ id })));
}

/** Shows a run's progress until it ends. Polls overlap, so `show` sees some things twice. */
export function followProgress(
  connection: Connection,
  id: string,
  from: number,
  show: (progress: Progress) => Promise<void>,
): Promise<RunSummary> {
  let since = from;
  return poll(connection, id, async () => {
    const progress = await retryOnOutage(() => connection.client.runs.progress.query({ id, since }));
    await show(progress);
    const latest = progress.attempts.reduce(
      (time, { startedAt, endedAt }) => Math.max(time, endedAt ?? startedAt),
      progress.changedAt,
    );
    since = Math.max(since, latest - OVERLAP_MS);
    return progress.run;
  });
}
