import { isJsonObject, type Json, type JsonObject, Refusal } from "@millrace/model";
import { z } from "zod";

/** This accepts any value, since one from `JSON.parse` needs no second check. */
export const anyJson = z.custom<Json>((value) => value !== undefined);
export const jsonObject = anyJson.refine(isJsonObject, "must be an object").meta({ type: "object" });

export function objectOf(value: Json): JsonObject {
  return isJsonObject(value) ? value : {};
}

const MAX_ENTRIES = 10_000;

/** Zod describes every faulty entry of a map, however many there are, so they are counted first. */
export function fewEntries<Schema extends z.ZodRecord>(map: Schema): z.ZodType<z.output<Schema>, z.input<Schema>> {
  return z.preprocess((value: z.input<Schema>, { issues }) => {
    if (typeof value === "object" && Object.keys(value ?? {}).length > MAX_ENTRIES)
      issues.push({ code: "custom", input: value, message: `must not have more than ${MAX_ENTRIES} entries` });
    return value;
  }, map);
}

/** Names each faulty field. */
export function describeIssues({ issues }: z.ZodError): string {
  const describe = (issue: z.core.$ZodIssue): string => {
    const message = issue.code === "invalid_key" ? (issue.issues[0]?.message ?? issue.message) : issue.message;
    const plain = message
      .replace(/^Invalid input: (expected .*), received undefined$/, "is missing; $1")
      .replace(/^Invalid \w+: /, "");
    return `${z.core.toDotPath(issue.path) || "the body"}: ${plain}`;
  };
  return issues.slice(0, 5).map(describe).join("; ");
}

/** Below this size, a body cannot hold enough faults to matter. */
export const SMALL_BODY_BYTES = 64 * 1024;

/** Zod would otherwise describe each of a million faulty items, in more memory than a small heap has. */
const firstFaultOnly: z.core.ParseContextInternal<z.core.$ZodIssue> = { abortEarly: true };

export function parseInput<Schema extends z.ZodType>(schema: Schema, value: unknown): z.output<Schema> {
  const first = schema.safeParse(value, firstFaultOnly);
  const result = first.success || JSON.stringify(value).length > SMALL_BODY_BYTES ? first : schema.safeParse(value);
  if (result.success) return result.data;
  const field = z.core.toDotPath(result.error.issues[0]?.path ?? []);
  throw new Refusal("invalid", "INVALID_REQUEST", describeIssues(result.error), field ? { field } : undefined);
}
