import { type Rules, scriptRules } from "@millrace/model";
import { customType } from "drizzle-orm/pg-core";

/** Postgres refuses NUL and half a character, so they become U+FFFD. */
export function storable(value: string): string {
  return value.replace(/[\0\p{Surrogate}]/gu, "\uFFFD");
}

export const text = customType<{ data: string; driverData: string }>({
  dataType: () => "text",
  toDriver: storable,
});

/** Milliseconds since 1970. */
export const time = customType<{ data: number; driverData: string }>({
  dataType: () => "timestamp with time zone",
  toDriver: (value) => new Date(value).toISOString(),
  fromDriver: (value) => Date.parse(value),
});

/**
 * `json`, not `jsonb`, which refuses NUL and reorders keys. Drizzle's own column type would also
 * parse a stored string a second time, and turn "12" into 12.
 */
export const json = customType<{ data: unknown; driverData: unknown }>({
  dataType: () => "json",
  toDriver: (value) => JSON.stringify(value),
});

export const bytes = customType<{ data: Buffer; driverData: Buffer }>({ dataType: () => "bytea" });

type StoredRules = Rules | { kind: "called" };

/** The first release stored only a word for the rules of a script flow. */
export function readRules(stored: StoredRules): Rules {
  return "opening" in stored ? stored : scriptRules;
}

export const rules = customType<{ data: Rules; driverData: StoredRules }>({
  dataType: () => "json",
  fromDriver: readRules,
});
