import type { IncomingMessage } from "node:http";
import { Refusal } from "@millrace/model/errors";
import type { Limits } from "@millrace/model/limits";
import type { Log } from "@millrace/telemetry/log";
import { type FastifyInstance, type FastifyRequest, fastify } from "fastify";
import { sendFailure } from "./failures.ts";

const tokens = new WeakMap<IncomingMessage, string>();
const contentTypes = new WeakMap<IncomingMessage, string | undefined>();

/** The attempt's token that a request had in its path. */
export function tokenOf({ raw }: FastifyRequest): string | undefined {
  return tokens.get(raw);
}

/** The Content-Type that a request really had. */
export function contentTypeOf({ raw }: FastifyRequest): string | undefined {
  return contentTypes.get(raw);
}

/** Takes the token out of the path before routing, so that it reaches no log and no metric. */
function rewriteUrl(request: IncomingMessage): string {
  const [, token, rest] = /^\/t\/([^/]+)(\/api\/v1\/.*)$/s.exec(request.url ?? "") ?? [];
  if (token) tokens.set(request, token);
  contentTypes.set(request, request.headers["content-type"]);
  // Fastify would refuse a malformed one, and to us every body is JSON.
  if (request.headers["content-type"] !== undefined) request.headers["content-type"] = "application/json";
  return rest ?? request.url ?? "/";
}

/** A server whose bodies are bytes and whose every failure is answered in JSON. */
export function createApp(limits: Limits, log: Log): FastifyInstance {
  const app = fastify({
    rewriteUrl,
    bodyLimit: limits.requestBytes,
    forceCloseConnections: "idle",
    routerOptions: { maxParamLength: 4096, ignoreTrailingSlash: true },
    frameworkErrors: (error, _request, reply) => sendFailure(reply, error, limits, log),
  });
  app.removeAllContentTypeParsers();
  app.addContentTypeParser("*", { parseAs: "buffer" }, (_request, body, done) => done(null, body));
  app.setErrorHandler((error, _request, reply) => sendFailure(reply, error, limits, log));
  app.setNotFoundHandler(({ method, url }) => {
    throw new Refusal(404, "NOT_FOUND", `there is no route ${method} ${url.split("?")[0]?.replace(/^\/t\/[^/]*/, "")}`);
  });
  return app;
}
