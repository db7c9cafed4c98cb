import type { Listening } from "@millrace/api/server";
import type { Services } from "@millrace/api/services";
import type { Log } from "@millrace/telemetry/log";
import type { Resources } from "../resources.ts";

/** Where a worker's scripts find the script routes. Its private server starts when a script first needs it. */
export function scriptApi(services: Services, resources: Resources, log: Log): () => Promise<string> {
  let server: Promise<Listening> | undefined;
  resources.add(async () => (await server)?.close());
  return async () => {
    const { scriptApiUrl } = services.settings.worker;
    if (scriptApiUrl) return scriptApiUrl;
    server ??= import("@millrace/api/script-server").then(({ startScriptServer }) => startScriptServer(services, log));
    return (await server).url;
  };
}
