import { readdir, readFile } from "node:fs/promises";
import { extname, join } from "node:path";
import { promisify } from "node:util";
import { gzip } from "node:zlib";
import type { Settings } from "@millrace/settings";
import type { FastifyInstance, FastifyReply, FastifyRequest } from "fastify";
import type { Services } from "../services.ts";
import { takesGzip } from "./responses.ts";

interface Asset {
  type: string;
  plain: Buffer;
  gzipped?: Buffer;
}

const types: Record<string, string> = {
  ".js": "text/javascript; charset=utf-8",
  ".css": "text/css; charset=utf-8",
  ".svg": "image/svg+xml",
  ".woff2": "font/woff2",
};

async function load(path: string): Promise<Asset> {
  const type = types[extname(path)] ?? "application/octet-stream";
  const plain = await readFile(path);
  return { type, plain, gzipped: type.startsWith("text/") ? await promisify(gzip)(plain) : undefined };
}

/** The built UI. Each asset is read and compressed on first use. */
class Assets {
  readonly #folder: string;
  readonly #loaded = new Map<string, Asset>();

  constructor(folder: string) {
    this.#folder = folder;
  }

  page(): Promise<string> {
    return readFile(join(this.#folder, "index.html"), "utf8");
  }

  /** A name is only ever compared with the folder's own, so none can lead out of it. */
  async find(name: string): Promise<Asset | undefined> {
    const folder = join(this.#folder, "assets");
    if (!this.#loaded.has(name) && (await readdir(folder)).includes(name))
      this.#loaded.set(name, await load(join(folder, name)));
    return this.#loaded.get(name);
  }
}

function attribute(text: string): string {
  return text.replace(/[&"<>]/g, (character) => `&#${character.charCodeAt(0)};`);
}

/** Every address in the page is relative to its `<base>`, which is how one build serves any base path. */
function fillPage(html: string, { access, ui }: Settings): string {
  const tags = [
    `<base href="${attribute(access.basePath)}/">`,
    `<meta name="navbar-title" content="${attribute(ui.title ?? "")}">`,
    `<meta name="navbar-color" content="${attribute(ui.colour ?? "")}">`,
  ];
  return html.replace("<!-- settings -->", () => tags.join(""));
}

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
