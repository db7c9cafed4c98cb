import { Cron } from "croner";
import type { Timing } from "./definition.ts";

/** The next `count` instants after `afterMs` at which any of the timings is due, in order and each once. */
export function nextTimes(timings: Timing[], afterMs: number, count: number, defaultZone?: string): number[] {
  const times = timings.flatMap((timing) => {
    if (timing.kind === "once") return timing.at > afterMs ? [timing.at] : [];
    const cron = new Cron(timing.expression, {
      timezone: timing.timeZone ?? defaultZone,
      mode: "5-part",
      sloppyRanges: true,
    });
    return cron.nextRuns(count, new Date(afterMs)).map((date) => date.getTime());
  });
  return [...new Set(times)].sort((a, b) => a - b).slice(0, count);
}
