import { attemptEnded, type Caller, type Engine, newId, retryOnOutage } from "@millrace/engine";
import { Refusal } from "@millrace/model";
import type { FastifyInstance, FastifyReply, FastifyRequest } from "fastify";
import { tokenOf } from "../http/app.ts";
import { isClientFault } from "../http/failures.ts";
import type { Services } from "../services.ts";
import { type Identity, type Need, refusalOf } from "./permissions.ts";

declare module "fastify" {
  interface FastifyContextConfig {
    /** A route that does not set this refuses every request. */
    need?: Need | ((request: FastifyRequest) => Need | undefined);
  }
}

export type Identify = (request: FastifyRequest) => Promise<Identity | undefined>;

const identities = new WeakMap<FastifyRequest, Identity | undefined>();

/** Returns the sender of a request. It is undefined on routes that are open to anyone. */
export function identityOf(request: FastifyRequest): Identity | undefined {
  return identities.get(request);
}

export function callerOf(request: FastifyRequest): Caller {
  const identity = identityOf(request);
  return { requestId: newId(), actor: identity?.name, attemptId: identity?.attempt?.id, address: request.ip };
}

/** Scripts do not retry, so one 503 could make a flow end as a false success. Their requests wait for the database instead. */
export function waitOutOutage<T>(request: FastifyRequest, reply: FastifyReply, work: () => Promise<T>): Promise<T> {
  if (tokenOf(request) === undefined) return work();
  const gone = new AbortController();
  reply.raw.once("close", () => gone.abort("closed"));
  return retryOnOutage(work, gone.signal);
}

export async function identifyAttempt(engine: Engine, token: string): Promise<Identity> {
  const attempt = await engine.attempts.ofToken(token);
  if (attempt?.status !== "running") throw attemptEnded();
  return { name: `run ${attempt.runId}`, role: "operator", attempt };
}

/** A stream can stay open for days, and must not outlive its token or its login. */
function closeWhenRevoked(request: FastifyRequest, { raw }: FastifyReply, identify: Identify, everyMs: number): void {
  if (raw.destroyed) return;
  const isRevoked = (error: unknown): boolean => error instanceof Refusal && isClientFault(error);
  const timer = setInterval(async () => {
    if (await identify(request).then((identity) => !identity, isRevoked)) raw.destroy();
  }, everyMs);
  raw.once("close", () => clearInterval(timer));
}

/** Adds the authorisation check that every request passes before its body is read. */
export function mountAuthorization(app: FastifyInstance, { engine, settings }: Services, identify: Identify): void {
  app.addHook("onRequest", async (request, reply) => {
    if (request.is404) return;
    const declared = request.routeOptions.config.need;
    const need = typeof declared === "function" ? declared(request) : declared;
    const token = tokenOf(request);
    if (token === undefined && need?.role === "anyone") return;
    const identity = await (token === undefined
      ? identify(request)
      : waitOutOutage(request, reply, () => identifyAttempt(engine, token)));
    const refusal = refusalOf(identity, need, settings.access);
    if (refusal) throw refusal;
    identities.set(request, identity);
    reply.header("cache-control", "no-store");
    if (identity?.revocable && request.method === "GET") closeWhenRevoked(request, reply, identify, settings.leaseMs);
  });
}
