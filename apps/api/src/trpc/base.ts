import { type Caller, driverError, isOutage } from "@millrace/engine";
import { Refusal, UserError } from "@millrace/model";
import { type AnyTRPCRouter, initTRPC, type TRPC_ERROR_CODE_KEY, TRPCError } from "@trpc/server";
import { ZodError } from "zod";
import { audited, procedureAction, recordAudit } from "../access/audit.ts";
import type { Identity, Need } from "../access/permissions.ts";
import { httpStatusOf } from "../http/failures.ts";
import { describeIssues } from "../input.ts";
import type { Services } from "../services.ts";

interface Context {
  services: Services;
  caller: Caller;
  /** This is absent for a command that uses the database directly, which needs no authorisation. */
  identify?(): Promise<Identity | undefined>;
}

const codes: Record<number, TRPC_ERROR_CODE_KEY> = {
  401: "UNAUTHORIZED",
  403: "FORBIDDEN",
  404: "NOT_FOUND",
  409: "CONFLICT",
  413: "PAYLOAD_TOO_LARGE",
  429: "TOO_MANY_REQUESTS",
  500: "INTERNAL_SERVER_ERROR",
  503: "SERVICE_UNAVAILABLE",
};

export function codeFor(status: number): TRPC_ERROR_CODE_KEY {
  return codes[status] ?? "BAD_REQUEST";
}

function translate(error: TRPCError): TRPCError {
  const { cause } = error;
  if (cause instanceof ZodError) return new TRPCError({ code: "BAD_REQUEST", message: describeIssues(cause) });
  if (cause instanceof UserError) {
    const code = codeFor(cause instanceof Refusal ? httpStatusOf(cause) : 400);
    return new TRPCError({ code, message: cause.message, cause });
  }
  if (isOutage(cause))
    return new TRPCError({ code: "SERVICE_UNAVAILABLE", message: "the database does not answer; try again" });
  return error.code === "INTERNAL_SERVER_ERROR"
    ? new TRPCError({ code: error.code, cause: driverError(cause) })
    : error;
}

const trpc = initTRPC.context<Context>().meta<Need>().create({ isDev: false });

const procedure = trpc.procedure.use(async ({ ctx, type, path, getRawInput, next }) => {
  const { services } = ctx;
  const input = type === "mutation" ? await getRawInput() : undefined;
  const caller = type === "mutation" ? audited(services, ctx.caller, procedureAction(path, input)) : ctx.caller;
  const result = await next({ ctx: { caller } });
  if (!result.ok) throw translate(result.error);
  if (caller.audit) await recordAudit(services, caller, procedureAction(path, input, result.data));
  return result;
});

/** What each procedure of a router needs, by its path. */
export function needsOf({ _def }: AnyTRPCRouter): Map<string, Need | undefined> {
  const procedures: Record<string, { _def: { meta?: Need } }> = _def.procedures;
  return new Map(Object.entries(procedures).map(([path, each]) => [path, each._def.meta]));
}

export const { router } = trpc;
export const anyone = procedure.meta({ role: "anyone" });
export const viewer = procedure.meta({ role: "viewer" });
export const operator = procedure.meta({ role: "operator" });
export const admin = procedure.meta({ role: "admin" });
