import { lstat, utimes } from "node:fs/promises";
import { setTimeout as delay } from "node:timers/promises";
import type { Stat } from "./stat.ts";

/** No file system that we run on counts time more coarsely. */
export const LONGEST_TICK_MS = 2000;

/**
 * A file system's clock moves in ticks, and a rewrite within one can leave a file's `Stat` as it was. So this waits
 * until the clock has passed these files' times. Any later write then shows. `stamp` is a path on the same file
 * system that may be touched.
 */
export async function untilClockPasses(stamp: string, stats: Iterable<Stat | undefined>): Promise<void> {
  const times = Array.from(stats, (stat) => stat?.ctimeMs ?? 0);
  for (let pauseMs = 1; pauseMs < LONGEST_TICK_MS * 2 && times.length > 0; pauseMs *= 2) {
    await utimes(stamp, new Date(), new Date());
    const now = (await lstat(stamp)).ctimeMs;
    // A time further ahead is from before the clock was set back, and no write will soon have it again.
    if (!times.some((time) => time >= now && time < now + LONGEST_TICK_MS)) return;
    await delay(pauseMs);
  }
}
