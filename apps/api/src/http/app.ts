import type { IncomingMessage } from "node:http";
import type { Limits } from "@millrace/model";
import { Refusal } from "@millrace/model";
import type { Log } from "@millrace/telemetry";
import { type FastifyInstance, type FastifyRequest, fastify } from "fastify";
import type { Tls } from "../access/listener.ts";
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

/** The routes that probes and scrapers reach directly, and not through the proxy. */
const PROBES = /^\/(healthz?|readyz|metrics)\/?(\?|$)/;

/** No route has this path, so a request that is rewritten to it gets 404. */
const OUTSIDE = "/outside-the-base-path";

function belowBase(url: string, basePath: string): string | undefined {
  if (!url.startsWith(basePath)) return undefined;
  const rest = url.slice(basePath.length);
  return rest.startsWith("/") ? rest : undefined;
}

/** Takes the base path and the token out of the path before routing, so that a token reaches no log and no metric. */
function rewriteUrl(request: IncomingMessage, basePath: string): string {
  const url = request.url ?? "/";
  const inside = belowBase(url, basePath);
  const [, token, rest] = /^\/t\/([^/]+)(\/api\/v1\/.*)$/s.exec(inside ?? url) ?? [];
  if (token) tokens.set(request, token);
  contentTypes.set(request, request.headers["content-type"]);
  // Fastify would refuse a malformed one, and to us every body is JSON.
  if (request.headers["content-type"] !== undefined) request.headers["content-type"] = "application/json";
  return rest ?? inside ?? (PROBES.test(url) ? url : OUTSIDE);
}

export interface AppOptions {
  limits: Limits;
  basePath?: string;
  tls?: Tls;
}

/** This is Node's default, which Fastify turns off. Without it, a slow body could hold memory for ever. */
const REQUEST_TIMEOUT_MS = 300_000;

/** A server whose bodies are bytes and whose every failure is answered in JSON. */
export function createApp({ limits, basePath = "", tls }: AppOptions, log: Log): FastifyInstance {
  const app = fastify({
    https: tls ?? null,
    rewriteUrl: (request) => rewriteUrl(request, basePath),
    requestTimeout: REQUEST_TIMEOUT_MS,
    bodyLimit: limits.requestBytes,
    forceCloseConnections: "idle",
    // What arrives on an open connection while it stops is still served, or a rolling restart would refuse requests.
    return503OnClosing: false,
    routerOptions: { maxParamLength: 4096, ignoreTrailingSlash: true },
    frameworkErrors: (error, _request, reply) => sendFailure(reply, error, limits, log),
  });
  app.removeAllContentTypeParsers();
  app.addContentTypeParser("*", { parseAs: "buffer" }, (_request, body, done) => done(null, body));
  app.setErrorHandler((error, _request, reply) => sendFailure(reply, error, limits, log));
  app.setNotFoundHandler(({ method, url, originalUrl }, reply) => {
    const path = originalUrl.replace(/\?.*/s, "").replace(/\/t\/[^/]*/, "");
    const isOutside = basePath !== "" && url === OUTSIDE;
    if (isOutside && (path === "/" || path === basePath)) return reply.redirect(`${basePath}/`);
    const hint = isOutside ? `; everything is served under ${basePath}/` : "";
    throw new Refusal("not_found", "NOT_FOUND", `there is no route ${method} ${path}${hint}`);
  });
  return app;
}
