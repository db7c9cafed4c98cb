import { Cron } from "croner";
import { LRUCache } from "lru-cache";
import { forCroner } from "./cron.ts";
import type { Timing } from "./definition.ts";

const MINUTE_MS = 60_000;
const DAY_MS = 86_400_000;

/** The next `count` instants after `afterMs` at which any of the timings is due, in order and each once. */
export function nextTimes(timings: Timing[], afterMs: number, count: number, defaultZone?: string): number[] {
  const times = timings.flatMap((timing) => {
    if (timing.kind === "once") return timing.at > afterMs ? [timing.at] : [];
    return cronTimes(timing.expression, afterMs, count, offsetsIn(timing.timeZone ?? defaultZone));
  });
  return [...new Set(times)].sort((a, b) => a - b).slice(0, count);
}

/** How far a zone's clock is ahead of UTC at an instant. */
type OffsetMs = (atMs: number) => number;

/**
 * Croner gives readings of the clock, as if they were UTC, and the zone is applied here. Given the zone itself, it drops
 * `15,45 2 * * *` on the night without 02:00 and fires `0 1,13 * * *` twice on the night with two 01:00.
 */
function cronTimes(expression: string, afterMs: number, count: number, offsetMs: OffsetMs): number[] {
  const cron = new Cron(forCroner(expression), { utcOffset: 0, mode: "5-part", sloppyRanges: true });
  // As in cron itself, a `*` in the minute or the hour makes it an interval, which goes on through a repeated hour.
  const isInterval = /^(\S+ )?\S*[*?]/.test(expression);
  const [firsts, repeats] = [new Set<number>(), new Set<number>()];
  let clock: Date | null = new Date(afterMs + Math.min(offsetMs(afterMs - DAY_MS), offsetMs(afterMs + DAY_MS)));
  while (firsts.size < count) {
    clock = cron.nextRun(clock);
    if (!clock) break;
    const [first, repeat] = instantsOf(clock.getTime(), offsetMs);
    if (first > afterMs) firsts.add(first);
    if (isInterval && repeat !== undefined && repeat > afterMs) repeats.add(repeat);
  }
  return [...firsts, ...repeats];
}

/** When the clock shows a time: once, twice, or never. For never, it gives the end of the gap. */
function instantsOf(clockMs: number, offsetMs: OffsetMs): [first: number, repeat?: number] {
  const [before, after] = [offsetMs(clockMs - DAY_MS), offsetMs(clockMs + DAY_MS)];
  if (before === after) return [clockMs - before];
  const [first, repeat] = [clockMs - before, clockMs - after].filter((at) => at + offsetMs(at) === clockMs);
  if (first !== undefined) return [first, repeat];
  let gapEnd = clockMs - after;
  while (offsetMs(gapEnd) === before) gapEnd += MINUTE_MS;
  return [gapEnd];
}

/** Making a format costs far more than using it. */
const formats = new LRUCache<string, Intl.DateTimeFormat>({
  max: 1000,
  memoMethod: (timeZone) => new Intl.DateTimeFormat("en-US", { timeZone, timeZoneName: "longOffset" }),
});

function offsetsIn(zone: string | undefined): OffsetMs {
  if (!zone) return (atMs) => -new Date(atMs).getTimezoneOffset() * MINUTE_MS;
  const format = formats.memo(zone);
  return (atMs) => {
    const [, sign, hours = 0, minutes = 0] = /GMT([+-])(\d+):(\d+)/.exec(format.format(atMs)) ?? [];
    return (sign === "-" ? -1 : 1) * (Number(hours) * 60 + Number(minutes)) * MINUTE_MS;
  };
}
