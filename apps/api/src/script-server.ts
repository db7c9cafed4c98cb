import { Refusal } from "@millrace/model";
import type { Log } from "@millrace/telemetry";
import { identityOf, mountAuthorization } from "./access/authorization.ts";
import { createApp } from "./http/app.ts";
import { mountRest } from "./http/mount-rest.ts";
import { routes } from "./rest/routes.ts";
import type { Listening } from "./server.ts";
import type { Services } from "./services.ts";

/** The worker whose scripts are served. */
export interface ScriptHost {
  checkpoint(attemptId: string): Promise<void>;
  localPaths(text: string): Promise<string>;
}

/** The script routes on a private loopback port, beside a worker, so that its scripts need no API to be up. */
export async function startScriptServer(services: Services, host: ScriptHost, log: Log): Promise<Listening> {
  const app = createApp({ limits: services.settings.limits }, log);
  mountAuthorization(app, services, async () => {
    throw new Refusal("unauthenticated", "UNAUTHORIZED", "this port serves only the MAXQ_API of running scripts");
  });
  // A stage's steps start at once, perhaps on other workers, and must find what `flow.sh` has written by now.
  app.addHook("preHandler", async (request) => {
    const attempt = identityOf(request)?.attempt;
    const postsStage = request.method === "POST" && request.routeOptions.url?.endsWith("/runs/:id/steps");
    if (attempt && postsStage) await host.checkpoint(attempt.id);
  });
  // A field may hold a path into the workspace of a worker with another home.
  app.addHook("onSend", async (_request, _reply, payload) =>
    typeof payload === "string" ? host.localPaths(payload) : payload,
  );
  mountRest(app, services, routes, log);
  const url = await app.listen({ host: "127.0.0.1", port: 0 });
  const close = (): Promise<void> => {
    app.server.closeAllConnections();
    return app.close();
  };
  return { url, close };
}
