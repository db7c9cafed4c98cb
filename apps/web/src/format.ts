import type { Waiting } from "./api/types.ts";

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
export const DAY_MS: number = 24 * HOUR;

export function formatDuration(ms: number): string {
  const two = (large: number, unit: string, small: number, smallUnit: string): string =>
    `${Math.floor(ms / large)}${unit} ${Math.floor((ms % large) / small)}${smallUnit}`;
  if (ms < 1000) return `${Math.max(0, Math.round(ms))}ms`;
  if (ms < 9950) return `${(ms / 1000).toFixed(1)}s`;
  if (ms < MINUTE) return `${Math.max(10, Math.floor(ms / 1000))}s`;
  if (ms < HOUR) return two(MINUTE, "m", 1000, "s");
  return ms < DAY_MS ? two(HOUR, "h", MINUTE, "m") : two(DAY_MS, "d", HOUR, "h");
}

export function formatAge(time: number, now: number): string {
  const ms = Math.abs(now - time);
  if (ms < 2000) return "just now";
  const [size, unit] =
    ms < MINUTE ? [1000, "s"] : ms < HOUR ? [MINUTE, "m"] : ms < 2 * DAY_MS ? [HOUR, "h"] : [DAY_MS, "d"];
  const amount = `${Math.floor(ms / size)}${unit}`;
  return time > now ? `in ${amount}` : `${amount} ago`;
}

const moment = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "medium" });
const timeOfDay = new Intl.DateTimeFormat(undefined, { timeStyle: "medium" });

/** In the browser's language and time zone. */
export const formatMoment = (time: number): string => moment.format(time);
export const formatTimeOfDay = (time: number): string => timeOfDay.format(time);

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString()} ${noun}${count === 1 ? "" : "s"}`;
}

/** Ids begin with the time, so it is their ends that differ. */
export function shortId({ id, chosenId }: { id: string; chosenId?: string | null }): string {
  return chosenId ?? id.slice(-8);
}

/** Turns an API message, which is written to follow a colon, into a sentence. */
export function sentence(message: string): string {
  return message.replace(/^[a-z](?=[a-z]* )/, (letter) => letter.toUpperCase());
}

/** Why something waits, with any time in the reader's own zone. */
export function describeWait({ message, until }: Waiting): string {
  return until === undefined ? message : message.replace(new Date(until).toISOString(), formatMoment(until));
}
