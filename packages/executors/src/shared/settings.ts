import { isGlob } from "@millrace/files/globs";
import { isJsonObject, type Json, UserError } from "@millrace/model";
import { z } from "zod";
import type { Context } from "../executor.ts";

// Schemas for settings as people write them: a number may come as text, one text stands for a list, and so on.

export const text = z.union([z.string(), z.number(), z.boolean()], { error: expected("text") }).transform(String);

export const filledText = text.refine((value) => value !== "", "is empty");

export const flag = z.preprocess(
  (value) =>
    /^(true|t|yes|on|1)$/i.test(String(value)) ? true : /^(false|f|no|off|0|)$/i.test(String(value)) ? false : value,
  z.boolean({ error: expected("true or false") }),
);

const amount = z.preprocess(
  (value) => (typeof value === "string" && value.trim() !== "" ? Number(value) : value),
  z.number({ error: expected("a number") }),
);

export function whole(least = Number.MIN_SAFE_INTEGER, most?: number): z.ZodType<number> {
  const range = most === undefined ? `, ${least} or more` : ` from ${least} to ${most}`;
  return amount.refine(
    (value) => Number.isInteger(value) && value >= least && value <= (most ?? value),
    `must be a whole number${least === Number.MIN_SAFE_INTEGER ? "" : range}`,
  );
}

export function oneOf<const Word extends string>(...words: Word[]): z.ZodType<Word> {
  const choice = z.enum(words, { error: expected(`one of ${words.join(", ")}`) });
  return z.preprocess((value) => (value === undefined ? value : String(value).toLowerCase()), choice);
}

export function listOf<Item>(item: z.ZodType<Item>): z.ZodType<Item[]> {
  return z.preprocess(
    (value) => (Array.isArray(value) || value === undefined ? value : value === "" ? [] : [value]),
    z.array(item, { error: expected("a list") }),
  );
}

export function mapOf<Value>(value: z.ZodType<Value>): z.ZodType<Record<string, Value>> {
  return z.record(z.string(), value, { error: expected("a map") });
}

/** Text that `parse` turns into a value. What it throws ends a sentence that begins with the key. */
export function parsed<Value>(parse: (written: string) => Value): z.ZodType<Value> {
  return text.transform((written, check) => {
    try {
      return parse(written);
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      check.addIssue(error.message);
      return z.NEVER;
    }
  });
}

/** A map with known keys, which may be written in any letter case. A key with no value counts as left out. */
export function section<Shape extends z.ZodRawShape>(shape: Shape): z.ZodType<z.output<z.ZodObject<Shape>>> {
  const known = new Map(Object.keys(shape).map((key) => [fold(key), key]));
  const respell = (value: Json): Json => {
    if (!isJsonObject(value)) return value;
    const given = Object.entries(value).filter(([, member]) => member !== null);
    return Object.fromEntries(given.map(([key, member]) => [known.get(fold(key)) ?? key, member]));
  };
  return z.preprocess(respell, z.object(shape, { error: expected("a map") }));
}

/** Fills in and checks settings. `subject` names them in messages. */
export async function readSettings<Settings>(
  subject: string,
  schema: z.ZodType<Settings>,
  written: Json,
  context: Context,
): Promise<Settings> {
  return checkSettings(subject, schema, await context.fill.json(written), context);
}

/** Checks settings that are filled in already. No message repeats a value, since it may be a password. */
export function checkSettings<Settings>(
  subject: string,
  schema: z.ZodType<Settings>,
  filled: Json,
  context: Pick<Context, "warn">,
): Settings {
  const result = schema.safeParse(filled);
  if (!result.success) {
    const faults = result.error.issues.map(({ path, message }) => `${path.join(".") || "it"} ${message}`);
    throw new UserError(`${subject}: ${faults.join("; ")}`);
  }
  for (const key of droppedKeys(filled, result.data)) context.warn(`${subject}: the unknown key "${key}" is ignored`);
  return result.data;
}

function droppedKeys(given: Json, kept: unknown): string[] {
  if (typeof given !== "object" || given === null || typeof kept !== "object" || kept === null) return [];
  if (Array.isArray(given) !== Array.isArray(kept) || (Array.isArray(kept) && typeof kept[0] !== "object")) return [];
  const members = new Map<string, unknown>(Object.entries(kept).map(([key, value]) => [fold(key), value]));
  return Object.entries(given).flatMap(([key, value]) => {
    if (members.has(fold(key))) return droppedKeys(value, members.get(fold(key))).map((inner) => `${key}.${inner}`);
    return value === null ? [] : [key];
  });
}

function fold(key: string): string {
  return key.replaceAll("_", "").toLowerCase();
}

function expected(kind: string): (issue: { input?: unknown }) => string {
  return ({ input }) => (input === undefined ? "is required" : `must be ${kind}`);
}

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

export const glob = parsed((pattern) => {
  if (isGlob(pattern)) return pattern;
  throw new UserError(`is not a valid pattern: "${pattern}"`);
});
