import { readdir, readFile } from "node:fs/promises";
import { extname, join } from "node:path";
import { promisify } from "node:util";
import { gzip } from "node:zlib";

export interface Asset {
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
export class Assets {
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
