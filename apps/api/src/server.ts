import { setTimeout as delay } from "node:timers/promises";
import type { Maintenance } from "@millrace/engine";
import type { Log, Registry } from "@millrace/telemetry";
import type { FastifyInstance } from "fastify";
import { Authenticator } from "./access/authenticator.ts";
import { type Identify, mountAuthorization } from "./access/authorization.ts";
import { checkHost, checkOrigin, SECURITY_HEADERS } from "./access/browsers.ts";
import type { ListenerSecurity } from "./access/listener.ts";
import { credentialsOf, mountLogin } from "./access/login.ts";
import { createApp, tokenOf } from "./http/app.ts";
import { databaseAway } from "./http/failures.ts";
import { mountHealth } from "./http/health.ts";
import { mountMetrics } from "./http/metrics.ts";
import { mountRest } from "./http/mount-rest.ts";
import { mountTrpc } from "./http/mount-trpc.ts";
import { mountWeb } from "./http/web.ts";
import { openApiDocument } from "./rest/openapi.ts";
import { routes } from "./rest/routes.ts";
import type { Services } from "./services.ts";

export { prepareListener } from "./access/listener.ts";

export interface ApiOptions {
  services: Services;
  maintenance: Maintenance;
  registry: Registry;
  log: Log;
  security: ListenerSecurity;
}

export interface Listening {
  url: string;
  close(): Promise<void>;
}

/** How long requests that are under way get to finish. Those that follow a log never would. */
const CLOSE_GRACE_MS = 2000;

async function buildApi({ services, maintenance, registry, log, security }: ApiOptions): Promise<FastifyInstance> {
  const { engine, settings } = services;
  const { basePath, publicMetrics } = settings.access;
  const app = createApp({ limits: settings.limits, basePath, tls: security.tls }, log);
  const authenticator = new Authenticator(engine, maintenance, security.credentials, log);
  const identify: Identify = (request) =>
    request.routeOptions.url === "/metrics"
      ? authenticator.identifyScraper(credentialsOf(request))
      : authenticator.identify(credentialsOf(request));

  app.addHook("onRequest", async (request, reply) => {
    // The headers are set on the raw response, so that streams get them too.
    reply.raw.setHeaders(SECURITY_HEADERS);
    // Scripts and probes may use any host name, and a hostile page gains nothing from their routes.
    if (tokenOf(request) !== undefined || /^\/(healthz?|readyz)$/.test(request.routeOptions.url ?? "")) return;
    checkHost(request.raw, settings, authenticator.needsLogin);
    checkOrigin(request.raw, settings);
    // A connection that has gone silent would keep each request waiting for its time limit.
    if (!maintenance.inContact && /^\/(api|trpc|auth)\//.test(request.url)) throw databaseAway();
  });
  mountAuthorization(app, services, identify);
  mountMetrics(app, services, maintenance, registry, { role: publicMetrics ? "anyone" : "viewer" });
  await mountHealth(app, engine, maintenance);
  mountLogin(app, services, authenticator);
  mountRest(app, services, routes, log);
  mountTrpc(app, services, identify, log);
  mountWeb(app, services);
  app.get("/api/v1/openapi.json", { config: { need: { role: "viewer" } } }, () => openApiDocument(routes, basePath));
  return app;
}

export async function startApi(options: ApiOptions): Promise<Listening> {
  const { api, access } = options.services.settings;
  const app = await buildApi(options);
  const url = `${await app.listen({ host: api.host, port: api.port })}${access.basePath}`;
  const close = async (): Promise<void> => {
    const closed = app.close();
    await Promise.race([closed, delay(CLOSE_GRACE_MS, undefined, { ref: false })]);
    app.server.closeAllConnections();
    await closed;
  };
  return { url, close };
}
