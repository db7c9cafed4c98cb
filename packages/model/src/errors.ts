import type { JsonObject } from "./json.ts";

/** A fault that its message explains in full, so that it is shown without a stack trace. */
export class UserError extends Error {}

/** Why a request was turned down. The API has an HTTP status for each. */
export type RefusalKind =
  | "invalid"
  | "unauthenticated"
  | "forbidden"
  | "not_found"
  | "conflict"
  | "too_large"
  | "mismatch"
  | "throttled"
  | "internal"
  | "unavailable";

/** A request that was turned down and changed nothing. */
export class Refusal extends UserError {
  readonly kind: RefusalKind;
  readonly code: string;
  readonly details: JsonObject | undefined;

  constructor(kind: RefusalKind, code: string, message: string, details?: JsonObject) {
    super(message);
    this.kind = kind;
    this.code = code;
    this.details = details;
  }
}

export function messageOf(error: unknown): string {
  if (error instanceof AggregateError && error.message === "") return messageOf(error.errors[0]);
  return error instanceof Error ? error.message : String(error);
}

/** The `code` of a system or database error, such as `ENOENT`. */
export function codeOf(error: unknown): string | undefined {
  return error instanceof Error && "code" in error && typeof error.code === "string" ? error.code : undefined;
}
