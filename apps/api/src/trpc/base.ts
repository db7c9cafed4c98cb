import { driverError, isOutage } from "@millrace/engine/db/faults";
import type { Caller } from "@millrace/engine/transitions/transition";
import { Refusal, UserError } from "@millrace/model/errors";
import { initTRPC, type TRPC_ERROR_CODE_KEY, TRPCError } from "@trpc/server";
import { ZodError } from "zod";
import { describeIssues } from "../input.ts";
import type { Role, Services } from "../services.ts";

export interface Context {
  services: Services;
  caller: Caller;
}

const codes: Record<number, TRPC_ERROR_CODE_KEY> = {
  401: "UNAUTHORIZED",
  403: "FORBIDDEN",
  404: "NOT_FOUND",
  409: "CONFLICT",
  413: "PAYLOAD_TOO_LARGE",
};

function translate(error: TRPCError): TRPCError {
  const { cause } = error;
  if (cause instanceof ZodError) return new TRPCError({ code: "BAD_REQUEST", message: describeIssues(cause) });
  if (cause instanceof UserError) {
    const code = (cause instanceof Refusal && codes[cause.status]) || "BAD_REQUEST";
    return new TRPCError({ code, message: cause.message, cause });
  }
  if (isOutage(cause))
    return new TRPCError({ code: "SERVICE_UNAVAILABLE", message: "the database does not answer; try again" });
  return error.code === "INTERNAL_SERVER_ERROR"
    ? new TRPCError({ code: error.code, cause: driverError(cause) })
    : error;
}

const trpc = initTRPC.context<Context>().meta<{ role: Role }>().create({ isDev: false });

const procedure = trpc.procedure.use(async ({ next }) => {
  const result = await next();
  if (!result.ok) throw translate(result.error);
  return result;
});

export const { router } = trpc;
export const viewer = procedure.meta({ role: "viewer" });
export const operator = procedure.meta({ role: "operator" });
export const admin = procedure.meta({ role: "admin" });
