import type { Timing } from "@millrace/model";

const SHORTHANDS = new Map([
  ["@hourly", "0 * * * *"],
  ["@daily", "0 0 * * *"],
  ["@midnight", "0 0 * * *"],
  ["@weekly", "0 0 * * 0"],
  ["@monthly", "0 0 1 * *"],
  ["@yearly", "0 0 1 1 *"],
  ["@annually", "0 0 1 1 *"],
]);

interface CronField {
  name: string;
  least: number;
  most: number;
  /** These names stand for the values from `least` on. */
  words?: string[];
}

const FIELDS: CronField[] = [
  { name: "minute", least: 0, most: 59 },
  { name: "hour", least: 0, most: 23 },
  { name: "day of the month", least: 1, most: 31 },
  { name: "month", least: 1, most: 12, words: "jan feb mar apr may jun jul aug sep oct nov dec".split(" ") },
  { name: "day of the week", least: 0, most: 7, words: "sun mon tue wed thu fri sat".split(" ") },
];

/** Reads a cron line with an optional `CRON_TZ=Zone` in front. Croner alone would also take `L`, `#` and `+`. */
export function parseCron(written: string): Timing | { fault: string } {
  const [, timeZone, rest = ""] = /^(?:(?:CRON_)?TZ=(\S*)\s+)?(.*)$/s.exec(written.trim()) ?? [];
  if (timeZone !== undefined && !isTimeZone(timeZone)) {
    return { fault: `"${timeZone}" is not a time zone; use a name such as Europe/Berlin` };
  }
  const parts = (SHORTHANDS.get(rest.toLowerCase()) ?? rest).split(/\s+/);
  if (parts.length !== FIELDS.length) {
    return {
      fault: `it needs five fields (minute, hour, day of the month, month, day of the week), not ${parts.length}`,
    };
  }
  for (const [index, field] of FIELDS.entries()) {
    const wrong = parts[index]?.split(",").find((range) => !isRange(range, field));
    if (wrong === undefined) continue;
    const forms = `${field.least} to ${field.most}, *, a rising range, a list or a step such as */2`;
    return { fault: `"${wrong}" is not a valid ${field.name}; use ${forms}` };
  }
  return { kind: "cron", expression: parts.join(" "), timeZone };
}

function isRange(range: string, { least, most, words = [] }: CronField): boolean {
  const [whole, from, to = from, step = "1"] = /^(?:[*?]|(\w+)(?:-(\w+))?)(?:\/(\d+))?$/.exec(range) ?? [];
  if (whole === undefined || Number(step) < 1) return false;
  if (from === undefined || to === undefined) return true;
  const value = (word: string): number =>
    /^\d+$/.test(word) ? Number(word) : least + words.indexOf(word.toLowerCase());
  return least <= value(from) && value(from) <= value(to) && value(to) <= most;
}

function isTimeZone(timeZone: string): boolean {
  try {
    new Intl.DateTimeFormat("en-US", { timeZone });
    return true;
  } catch {
    return false;
  }
}

/**
 * Rewrites an expression for croner, which throws at a step wider than its field, and would let `*` with a step of 1
 * restrict a day.
 */
export function forCroner(expression: string): string {
  const parts = expression.replaceAll("?", "*").split(" ");
  const simplify = (range: string, { least, most }: CronField): string => {
    const [span = "", step] = range.split("/");
    if (span === "*" && Number(step) === 1) return "*";
    const from = /^\d+$/.test(span) ? Number(span) : least;
    return Number(step) > most - from ? span.replace("*", String(least)).replace(/-.*/, "") : range;
  };
  return FIELDS.map((field, index) =>
    (parts[index] ?? "*")
      .split(",")
      .map((range) => simplify(range, field))
      .join(","),
  ).join(" ");
}
