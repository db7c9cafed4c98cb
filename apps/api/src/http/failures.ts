import { driverError, isOutage } from "@millrace/engine/db/faults";
import { codeOf, type Limits, messageOf, overLimit, Refusal, UserError } from "@millrace/model";
import type { Log } from "@millrace/telemetry";
import type { FastifyReply } from "fastify";
import { challengeFor } from "../access/browsers.ts";

export function databaseAway(): Refusal {
  return new Refusal(503, "DATABASE_UNAVAILABLE", "the database does not answer; try again");
}

/** Maps an error to the refusal that the client sees. Returns undefined for an internal error. */
export function refusalFor(error: unknown, limits: Limits): Refusal | undefined {
  if (error instanceof Refusal) return error;
  if (codeOf(error) === "FST_ERR_CTP_BODY_TOO_LARGE") {
    return new Refusal(
      413,
      "REQUEST_TOO_LARGE",
      `the request's body is too large; ${overLimit(limits, "requestBytes")}`,
    );
  }
  if (error instanceof UserError || /^FST_ERR_(CTP|BAD_URL|MAX_PARAM)/.test(codeOf(error) ?? "")) {
    return new Refusal(400, "INVALID_REQUEST", messageOf(error));
  }
  return isOutage(error) ? databaseAway() : undefined;
}

function inRestForm({ message, code, details }: Refusal): object {
  return { error: message, code, details };
}

export function sendFailure(reply: FastifyReply, error: unknown, limits: Limits, log: Log, form = inRestForm): void {
  const refusal = refusalFor(error, limits);
  if (!refusal) log.error({ err: driverError(error), route: reply.request.routeOptions.url }, "a request failed");
  const shown = refusal ?? new Refusal(500, "INTERNAL_ERROR", "something went wrong; see the server's log");
  if (shown.status === 503 || shown.status === 429) reply.header("retry-after", "2");
  // Fastify would hang up while the client is still sending, which then sees a broken pipe and not the refusal.
  if (shown.status === 413) reply.removeHeader("connection");
  if (shown.status === 401) reply.header("www-authenticate", challengeFor(reply.request.raw));
  reply.status(shown.status).send(form(shown));
}
