import { join } from "node:path";
import type { FastifyInstance, FastifyReply, FastifyRequest } from "fastify";
import { takesGzip } from "../http/compress.ts";
import type { Services } from "../services.ts";
import { type Asset, Assets } from "./assets.ts";
import { fillPage } from "./page.ts";

const PAGES = ["/", "/flows/*", "/runs", "/runs/*", "/workers", "/queues", "/audit"];
const open = { config: { need: { role: "anyone" } } } as const;

function send(request: FastifyRequest, reply: FastifyReply, { type, plain, gzipped }: Asset): FastifyReply {
  reply.type(type).headers({
    // Each name holds a hash of the content.
    "cache-control": "public, max-age=31536000, immutable",
    vary: "accept-encoding",
  });
  return gzipped && takesGzip(request) ? reply.header("content-encoding", "gzip").send(gzipped) : reply.send(plain);
}

/** The UI's pages and assets. They hold no data, so they need no login. */
export function mountWeb(app: FastifyInstance, { settings }: Services): void {
  if (settings.ui.headless) return;
  // The build puts the UI beside the bundle.
  const assets = new Assets(join(import.meta.dirname, "web"));

  app.get<{ Params: { name: string } }>("/assets/:name", open, async (request, reply) => {
    const asset = await assets.find(request.params.name);
    return asset ? send(request, reply, asset) : reply.callNotFound();
  });

  for (const path of PAGES) {
    app.get(path, open, async (_request, reply) =>
      reply
        .type("text/html; charset=utf-8")
        .header("cache-control", "no-cache")
        .send(fillPage(await assets.page(), settings)),
    );
  }
}
