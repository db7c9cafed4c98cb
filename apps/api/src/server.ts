import { setTimeout as delay } from "node:timers/promises";
import type { Caretaker } from "@millrace/engine/cluster/chores";
import type { Log } from "@millrace/telemetry/log";
import type { Registry } from "@millrace/telemetry/metrics";
import { createApp, tokenOf } from "./http/app.ts";
import { databaseAway } from "./http/failures.ts";
import { mountHealth } from "./http/health.ts";
import { mountMetrics } from "./http/metrics.ts";
import { mountRest } from "./http/mount-rest.ts";
import { mountTrpc } from "./http/mount-trpc.ts";
import { openApiDocument } from "./rest/openapi.ts";
import { routes } from "./rest/routes.ts";
import type { Services } from "./services.ts";
import { mountWeb } from "./web/mount-web.ts";

export interface ApiOptions {
  services: Services;
  caretaker: Caretaker;
  registry: Registry;
  log: Log;
}

export interface Listening {
  url: string;
  close(): Promise<void>;
}

/** How long requests that are under way get to finish. Those that follow a log never would. */
const CLOSE_GRACE_MS = 2000;

export async function startApi({ services, caretaker, registry, log }: ApiOptions): Promise<Listening> {
  const { engine, settings } = services;
  const app = createApp(settings.limits, log);
  app.addHook("onRequest", async (request) => {
    // A connection that has gone silent would keep each request waiting for its time limit.
    if (!caretaker.inContact && /^\/(api|trpc)\//.test(request.url) && tokenOf(request) === undefined)
      throw databaseAway();
  });
  mountMetrics(app, engine, caretaker, registry);
  await mountHealth(app, engine, caretaker);
  mountRest(app, services, routes, log);
  mountTrpc(app, services, log);
  mountWeb(app, services);
  app.get("/api/v1/openapi.json", () => openApiDocument(routes));

  const url = await app.listen({ host: settings.api.host, port: settings.api.port });
  const close = async (): Promise<void> => {
    const closed = app.close();
    await Promise.race([closed, delay(CLOSE_GRACE_MS, undefined, { ref: false })]);
    app.server.closeAllConnections();
    await closed;
  };
  return { url, close };
}
