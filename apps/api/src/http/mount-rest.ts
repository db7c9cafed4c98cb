import { persist } from "@millrace/engine/db/faults";
import { newId } from "@millrace/engine/ids";
import { attemptOfToken } from "@millrace/engine/queries/steps";
import { attemptEnded } from "@millrace/engine/refusals";
import { Refusal } from "@millrace/model/errors";
import type { Log } from "@millrace/telemetry/log";
import type { FastifyInstance, FastifyReply, FastifyRequest } from "fastify";
import { z } from "zod";
import type { Call, Route } from "../rest/route.ts";
import type { Services } from "../services.ts";
import { contentTypeOf, tokenOf } from "./app.ts";
import { readBody } from "./body.ts";
import { refusalFor, sendFailure } from "./failures.ts";

const pathParams = z.record(z.string(), z.string());

async function callOf(
  services: Services,
  route: Route,
  request: FastifyRequest,
  reply: FastifyReply,
  requestId: string,
): Promise<Call> {
  const params = pathParams.parse({ ...Object(request.params) });
  const call = { ...services, request, reply, caller: { requestId }, param: (name: string) => params[name] ?? "" };
  const token = tokenOf(request);
  if (token === undefined) return call;
  const attempt = await attemptOfToken(services.engine, token);
  if (attempt?.status !== "running") throw attemptEnded();
  if (!route.forScripts) throw new Refusal(403, "FORBIDDEN", "MAXQ_API opens only the routes of the script protocol");
  return { ...call, attempt, caller: { requestId, attemptId: attempt.id, actor: `run ${attempt.runId}` } };
}

/** Scripts do not retry, so one 503 could make a flow end as a false success. Their requests wait for the database instead. */
function patiently<T>(request: FastifyRequest, reply: FastifyReply, work: () => Promise<T>): Promise<T> {
  if (tokenOf(request) === undefined) return work();
  const gone = new AbortController();
  reply.raw.once("close", () => gone.abort("closed"));
  return persist(work, gone.signal);
}

export function mountRest(app: FastifyInstance, services: Services, routes: Route[], log: Log): void {
  const { limits } = services.settings;
  for (const route of routes) {
    app.route({
      method: route.method,
      url: `/api/v1${route.path.replace(/\{(\w+)\}/g, ":$1")}`,
      async handler(request, reply) {
        const requestId = newId();
        const answer = await patiently(request, reply, async () =>
          route.run(
            await callOf(services, route, request, reply, requestId),
            readBody(request.body, contentTypeOf(request)),
          ),
        );
        return route.answer ? reply.status(route.status ?? 200).send(answer) : reply;
      },
      async errorHandler(error, request, reply) {
        const refusal = refusalFor(error, limits);
        if (route.onRefusal && refusal && refusal.status < 500) {
          const note = async (): Promise<void> =>
            route.onRefusal?.(await callOf(services, route, request, reply, newId()), refusal);
          await patiently(request, reply, note).catch(() => {});
        }
        sendFailure(reply, error, limits, log);
      },
    });
  }
}
