import type { Timing } from "@millrace/model";
import { Cron } from "croner";
import { LRUCache } from "lru-cache";
import { forCroner } from "./cron.ts";

const MINUTE_MS = 60_000;
const DAY_MS = 86_400_000;

/** The next `count` instants after `afterMs` at which any of the timings is due, in order and each once. */
export function nextTimes(timings: Timing[], afterMs: number, count: number, defaultZone?: string): number[] {
  return timesIn(timings, { afterMs, throughMs: Number.POSITIVE_INFINITY, most: count }, defaultZone);
}

export interface Span {
  afterMs: number;
  throughMs: number;
  most: number;
}

/** The first `most` instants of a span at which any of the timings is due. */
export function timesIn(timings: Timing[], span: Span, defaultZone?: string): number[] {
  const times = timings.flatMap((timing) =>
    timing.kind === "once"
      ? [timing.at]
      : cronTimes(timing.expression, span, offsetsIn(timing.timeZone ?? defaultZone)),
  );
  return [...new Set(times)]
    .filter((at) => at > span.afterMs && at <= span.throughMs)
    .sort((a, b) => a - b)
    .slice(0, span.most);
}

/**
 * Reads `2030-01-31`, `2030-01-31 09:00` or RFC 3339. Without an offset it is a reading of the zone's clock.
 * A date alone is the first or the last instant of that day.
 */
export function parseTime(text: string, edge: "first" | "last", zone?: string): number | undefined {
  const [, day, time, offset] =
    /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?)(Z|[+-]\d\d:\d\d)?)?$/.exec(text.trim().toUpperCase()) ??
    [];
  const read = Date.parse(`${day}T${time ?? "00:00"}${offset ?? "Z"}`);
  // `Date` takes 30 February for a day in March.
  if (day === undefined || Number.isNaN(read) || !new Date(day).toISOString().startsWith(day)) return undefined;
  if (offset !== undefined) return read;
  const endsDay = time === undefined && edge === "last";
  return endsDay ? instantsOf(read + DAY_MS, offsetsIn(zone))[0] - 1 : instantsOf(read, offsetsIn(zone))[0];
}

/** How far a zone's clock is ahead of UTC at an instant. */
type OffsetMs = (atMs: number) => number;

const crons = new LRUCache<string, Cron>({
  max: 10_000,
  memoMethod: (expression) => new Cron(forCroner(expression), { utcOffset: 0, mode: "5-part", sloppyRanges: true }),
});

/**
 * Croner gives readings of the clock, as if they were UTC, and the zone is applied here. Given the zone itself, it drops
 * `15,45 2 * * *` on the night without 02:00 and fires `0 1,13 * * *` twice on the night with two 01:00.
 */
function cronTimes(expression: string, { afterMs, throughMs, most }: Span, offsetMs: OffsetMs): number[] {
  const cron = crons.memo(expression);
  // As in cron itself, a `*` in the minute or the hour makes it an interval, which goes on through a repeated hour.
  const isInterval = /^(\S+ )?\S*[*?]/.test(expression);
  const [firsts, repeats] = [new Set<number>(), new Set<number>()];
  let clock: Date | null = new Date(afterMs + Math.min(offsetMs(afterMs - DAY_MS), offsetMs(afterMs + DAY_MS)));
  while (firsts.size < most) {
    clock = cron.nextRun(clock);
    if (!clock) break;
    const [first, repeat] = instantsOf(clock.getTime(), offsetMs);
    if (first > throughMs) break;
    if (first > afterMs) firsts.add(first);
    if (isInterval && repeat !== undefined && repeat > afterMs) repeats.add(repeat);
  }
  return [...firsts, ...repeats];
}

/**
 * Returns the instants at which the zone's clock shows a time. A repeated time has two, and a skipped time gives the
 * end of the gap.
 */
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
