import { isJsonObject } from "@millrace/model";
import type { Log } from "@millrace/telemetry";
import type { FastifyInstance, FastifyReply, FastifyRequest } from "fastify";
import { z } from "zod";
import { audited, recordAudit, restAction, SCRIPT_REPORTS } from "../access/audit.ts";
import { callerOf, identifyAttempt, identityOf, waitOutOutage } from "../access/authorization.ts";
import { requireFlow } from "../access/permissions.ts";
import type { Call, Route } from "../rest/route.ts";
import type { Services } from "../services.ts";
import { contentTypeOf, tokenOf } from "./app.ts";
import { readBody } from "./body.ts";
import { isClientFault, refusalFor, sendFailure } from "./failures.ts";

const pathParams = z.record(z.string(), z.string());

function paramsOf(request: FastifyRequest): Record<string, string> {
  const { "*": path, ...named } = pathParams.parse({ ...Object(request.params) });
  return path === undefined ? named : { ...named, path };
}

function callOf(services: Services, request: FastifyRequest, reply: FastifyReply): Call {
  const params = paramsOf(request);
  const attempt = identityOf(request)?.attempt;
  return { ...services, request, reply, attempt, caller: callerOf(request), param: (name) => params[name] ?? "" };
}

/** A route below `/steps` acts on the run that its query names, or else on the token's own. */
function runOfStepRoute({ request, attempt }: Call): string | undefined {
  return z.object({ runId: z.string() }).safeParse(request.query).data?.runId ?? attempt?.runId;
}

async function perform(route: Route, call: Call): Promise<unknown> {
  const { request, reply, engine, attempt } = call;
  const body = readBody(request.body, contentTypeOf(request), call.settings.limits);
  const members = isJsonObject(body) ? body : {};
  if (route.startsFlow) requireFlow(identityOf(request), paramsOf(request).name ?? members.flowName);

  // A webhook's body is full of members that its route does not know.
  const known = Object.entries(members).filter(
    ([name]) => !(route.body instanceof z.ZodObject) || name in route.body.shape,
  );
  const asked = { ...route, params: paramsOf(request), body: Object.fromEntries(known) };
  const action = restAction(asked);
  const isOwnReport =
    attempt && attempt.runId === (action.runId ?? runOfStepRoute(call)) && SCRIPT_REPORTS.includes(action.action);
  const caller = route.method === "GET" || isOwnReport ? call.caller : audited(call, call.caller, action);

  let tries = 0;
  const answer = await waitOutOutage(request, reply, async () => {
    // The attempt may have been replaced while the database was away.
    if (tries++ > 0) await identifyAttempt(engine, tokenOf(request) ?? "");
    return route.run({ ...call, caller }, body);
  });
  if (caller.audit) await recordAudit(call, caller, restAction(asked, answer));
  return answer;
}

export function mountRest(app: FastifyInstance, services: Services, routes: Route[], log: Log): void {
  const { limits } = services.settings;
  for (const route of routes) {
    app.route({
      method: route.method,
      url: `/api/v1${route.path.replace(/\{path\}$/, "*").replace(/\{(\w+)\}/g, ":$1")}`,
      config: { need: route },
      async handler(request, reply) {
        const answer = await perform(route, callOf(services, request, reply));
        return route.answer ? reply.status(route.status ?? 200).send(answer) : reply;
      },
      async errorHandler(error, request, reply) {
        const refusal = refusalFor(error, limits);
        if (route.onRefusal && refusal && isClientFault(refusal) && identityOf(request)) {
          const note = async (): Promise<void> => route.onRefusal?.(callOf(services, request, reply), refusal);
          await waitOutOutage(request, reply, note).catch(() => {});
        }
        sendFailure(reply, error, limits, log);
        // Otherwise Fastify sends an empty answer while an `onSend` hook is still at work on this one.
        return reply;
      },
    });
  }
}
