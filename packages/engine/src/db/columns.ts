import { customType } from "drizzle-orm/pg-core";

/** Users' text. Postgres refuses NUL, so it becomes U+FFFD. */
export const text = customType<{ data: string; driverData: string }>({
  dataType: () => "text",
  toDriver: (value) => value.replaceAll("\0", "\uFFFD"),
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
