import { Refusal } from "@millrace/model/errors";
import { isJsonObject, type Json, type JsonObject } from "@millrace/model/json";
import { z } from "zod";

/** For values that came out of `JSON.parse`, and so need no second walk. */
export const anyJson = z.custom<Json>((value) => value !== undefined);
export const jsonObject = anyJson.refine(isJsonObject, "must be an object").meta({ type: "object" });

export function objectOf(value: Json): JsonObject {
  return isJsonObject(value) ? value : {};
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

export function parseInput<Schema extends z.ZodType>(schema: Schema, value: unknown): z.output<Schema> {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const field = z.core.toDotPath(result.error.issues[0]?.path ?? []);
  throw new Refusal(400, "INVALID_REQUEST", describeIssues(result.error), field ? { field } : undefined);
}
