import { newId } from "@millrace/engine/ids";
import type { Log } from "@millrace/telemetry/log";
import { fetchRequestHandler } from "@trpc/server/adapters/fetch";
import type { FastifyInstance } from "fastify";
import type { Services } from "../services.ts";
import { appRouter } from "../trpc/router.ts";
import { readBody } from "./body.ts";

export function mountTrpc(app: FastifyInstance, services: Services, log: Log): void {
  app.route({
    method: ["GET", "POST"],
    url: "/trpc/*",
    async handler({ method, url, body }, reply) {
      const response = await fetchRequestHandler({
        endpoint: "/trpc",
        router: appRouter,
        req: new Request(`http://millrace${url}`, {
          method,
          headers: { "content-type": "application/json" },
          body: method === "POST" ? JSON.stringify(readBody(body, undefined)) : undefined,
        }),
        allowBatching: false,
        createContext: () => ({ services, caller: { requestId: newId() } }),
        onError: ({ error, path }) =>
          error.code === "INTERNAL_SERVER_ERROR" && log.error({ err: error.cause, path }, "a procedure failed"),
      });
      if (response.status === 503) reply.header("retry-after", "2");
      return reply
        .status(response.status)
        .type("application/json")
        .send(await response.text());
    },
  });
}
