import type { Limits } from "@millrace/model";
import { Refusal } from "@millrace/model";
import type { Log } from "@millrace/telemetry";
import type { AnyTRPCRouter } from "@trpc/server";
import { fetchRequestHandler } from "@trpc/server/adapters/fetch";
import { TRPC_ERROR_CODES_BY_KEY } from "@trpc/server/rpc";
import type { FastifyInstance, FastifyRequest } from "fastify";
import { ZodType } from "zod";
import { callerOf, type Identify } from "../access/authorization.ts";
import type { Need } from "../access/permissions.ts";
import { parseInput, SMALL_BODY_BYTES } from "../input.ts";
import type { Services } from "../services.ts";
import { codeFor, needsOf } from "../trpc/base.ts";
import { appRouter } from "../trpc/router.ts";
import { readBody } from "./body.ts";
import { httpStatusOf, sendFailure } from "./failures.ts";
import { sendCompressed } from "./responses.ts";

const needs = needsOf(appRouter);

function pathOf({ params }: FastifyRequest): string {
  return String(Object(params)["*"]);
}

function needOf(request: FastifyRequest): Need | undefined {
  const path = pathOf(request);
  if (!needs.has(path)) throw new Refusal("not_found", "NOT_FOUND", `there is no procedure "${path}"`);
  return needs.get(path);
}

/** Validates a large input before tRPC does, since tRPC would describe every fault in it. */
function inputOf(request: FastifyRequest, limits: Limits): string {
  const input = readBody(request.body, undefined, limits);
  const text = JSON.stringify(input);
  const procedures: AnyTRPCRouter["_def"]["procedures"] = appRouter._def.procedures;
  const schemas: unknown[] = text.length > SMALL_BODY_BYTES ? procedures[pathOf(request)]._def.inputs : [];
  for (const schema of schemas) if (schema instanceof ZodType) parseInput(schema, input);
  return text;
}

/** Formats a refusal as tRPC does, so that clients see one form wherever a request was refused. */
function inTrpcForm(refusal: Refusal): object {
  const [status, { message }] = [httpStatusOf(refusal), refusal];
  const code = codeFor(status);
  return { error: { message, code: TRPC_ERROR_CODES_BY_KEY[code], data: { code, httpStatus: status } } };
}

export function mountTrpc(app: FastifyInstance, services: Services, identify: Identify, log: Log): void {
  const { limits } = services.settings;
  app.route({
    method: ["GET", "POST"],
    url: "/trpc/*",
    config: { need: needOf },
    errorHandler: (error, _request, reply) => sendFailure(reply, error, limits, log, inTrpcForm),
    async handler(request, reply) {
      const { method, url } = request;
      const response = await fetchRequestHandler({
        endpoint: "/trpc",
        router: appRouter,
        // Use the path that was authorised. Parsing the URL again might select another procedure.
        req: new Request(`http://millrace/trpc/${pathOf(request)}${url.replace(/^[^?]*/, "")}`, {
          method,
          headers: { "content-type": "application/json" },
          body: method === "POST" ? inputOf(request, limits) : undefined,
        }),
        allowBatching: false,
        // This lets a query use POST when its input is too long for a URL. A mutation still needs POST.
        allowMethodOverride: true,
        createContext: () => ({ services, caller: callerOf(request), identify: () => identify(request) }),
        onError: ({ error, path }) =>
          error.code === "INTERNAL_SERVER_ERROR" && log.error({ err: error.cause, path }, "a procedure failed"),
      });
      if (response.status === 503) reply.header("retry-after", "2");
      reply.status(response.status).header("cache-control", "no-store").type("application/json");
      return sendCompressed(reply, await response.text());
    },
  });
}
