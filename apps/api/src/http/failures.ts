import { driverError, isOutage, WrongRunState } from "@millrace/engine";
import {
  codeOf,
  type Limits,
  messageOf,
  overLimit,
  protocolRunStatus,
  Refusal,
  type RefusalKind,
  UserError,
} from "@millrace/model";
import type { Log } from "@millrace/telemetry";
import type { FastifyReply } from "fastify";
import { challengeFor } from "../access/browsers.ts";

const statuses: Record<RefusalKind, number> = {
  invalid: 400,
  unauthenticated: 401,
  forbidden: 403,
  not_found: 404,
  conflict: 409,
  too_large: 413,
  mismatch: 422,
  throttled: 429,
  internal: 500,
  unavailable: 503,
};

export function httpStatusOf({ kind }: Refusal): number {
  return statuses[kind];
}

export function isClientFault(refusal: Refusal): boolean {
  return httpStatusOf(refusal) < 500;
}

export function databaseAway(): Refusal {
  return new Refusal("unavailable", "DATABASE_UNAVAILABLE", "the database does not answer; try again");
}

/** Maps an error to the refusal that the client sees. Returns undefined for an internal error. */
export function refusalFor(error: unknown, limits: Limits): Refusal | undefined {
  if (error instanceof Refusal) return error;
  if (codeOf(error) === "FST_ERR_CTP_BODY_TOO_LARGE") {
    return new Refusal(
      "too_large",
      "REQUEST_TOO_LARGE",
      `the request's body is too large; ${overLimit(limits, "requestBytes")}`,
    );
  }
  if (error instanceof UserError || /^FST_ERR_(CTP|BAD_URL|MAX_PARAM)/.test(codeOf(error) ?? "")) {
    return new Refusal("invalid", "INVALID_REQUEST", messageOf(error));
  }
  return isOutage(error) ? databaseAway() : undefined;
}

/** REST names a run's status in MaxQ's words, except that it tells an abort from a failure. */
function inRestForm(refusal: Refusal): object {
  const { message, code, details } = refusal;
  if (!(refusal instanceof WrongRunState) || refusal.status === "aborted") return { error: message, code, details };
  return { error: `cannot ${refusal.action}: the run is ${protocolRunStatus(refusal.status)}`, code, details };
}

export function sendFailure(reply: FastifyReply, error: unknown, limits: Limits, log: Log, form = inRestForm): void {
  const refusal = refusalFor(error, limits);
  if (!refusal) log.error({ err: driverError(error), route: reply.request.routeOptions.url }, "a request failed");
  const shown = refusal ?? new Refusal("internal", "INTERNAL_ERROR", "something went wrong; see the server's log");
  const status = httpStatusOf(shown);
  if (status === 503 || status === 429) reply.header("retry-after", "2");
  // Fastify would hang up while the client is still sending, which then sees a broken pipe and not the refusal.
  if (status === 413) reply.removeHeader("connection");
  if (status === 401) reply.header("www-authenticate", challengeFor(reply.request.raw));
  reply.status(status).send(form(shown));
}
