import { UserError } from "@millrace/model";
import { parsed } from "./settings.ts";

const unitMs: Record<string, number> = { ns: 1e-6, us: 1e-3, µs: 1e-3, ms: 1, s: 1e3, m: 6e4, h: 36e5, d: 864e5 };
const part = /(\d+(?:\.\d*)?|\.\d+)(ns|us|µs|ms|s|m|h|d|$)/g;

/** The longest delay that a timer takes; with a longer one it fires at once. */
export const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** A setting such as `1m30s`, as milliseconds. A bare number is seconds. */
export const durationMs = parsed((written) => {
  if (written === "" || written.replace(part, "") !== "") {
    throw new UserError("must be a number of seconds, or a duration such as 500ms or 1h30m");
  }
  const parts = [...written.matchAll(part)];
  return Math.ceil(parts.reduce((sum, [, count, unit]) => sum + Number(count) * (unitMs[unit ?? ""] ?? 1e3), 0));
});
