import { Refusal } from "@millrace/model";
import type { Log } from "@millrace/telemetry";
import { mountAuthorization } from "./access/authorization.ts";
import { createApp } from "./http/app.ts";
import { mountRest } from "./http/mount-rest.ts";
import { routes } from "./rest/routes.ts";
import type { Listening } from "./server.ts";
import type { Services } from "./services.ts";

/** The script routes on a private loopback port, beside a worker, so that its scripts need no API to be up. */
export async function startScriptServer(services: Services, log: Log): Promise<Listening> {
  const app = createApp({ limits: services.settings.limits }, log);
  mountAuthorization(app, services, async () => {
    throw new Refusal("unauthenticated", "UNAUTHORIZED", "this port serves only the MAXQ_API of running scripts");
  });
  mountRest(app, services, routes, log);
  const url = await app.listen({ host: "127.0.0.1", port: 0 });
  const close = (): Promise<void> => {
    app.server.closeAllConnections();
    return app.close();
  };
  return { url, close };
}
