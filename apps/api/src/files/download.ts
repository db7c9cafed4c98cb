import type { IncomingHttpHeaders } from "node:http";
import { pipeline } from "node:stream/promises";
import type { Engine } from "@millrace/engine";
import type { FileEntry } from "@millrace/files";
import type { FastifyReply } from "fastify";
import { readFile } from "./content.ts";

/** A step may have written anything, and a page served from here would act with its reader's login. */
const NEVER_A_PAGE = {
  "content-type": "application/octet-stream",
  "content-security-policy": "sandbox; default-src 'none'; frame-ancestors 'none'",
  "x-content-type-options": "nosniff",
};

/** The name has no control character, and none that would make it read backwards. */
function attachmentOf(path: string): string {
  const name = path.slice(path.lastIndexOf("/") + 1).replace(/[\p{C}\\]/gu, "_");
  const encoded = encodeURIComponent(name).replace(/['()*]/g, (sign) => `%${sign.charCodeAt(0).toString(16)}`);
  return `attachment; filename="${name.replace(/[^\w .+=,@()-]/gu, "_")}"; filename*=UTF-8''${encoded}`;
}

/** Returns undefined for the whole file. HTTP allows that as the answer to several ranges, or to a malformed one. */
function rangeOf(headers: IncomingHttpHeaders, etag: string, size: number): [start: number, end: number] | undefined {
  const [, first = "", last = ""] = /^bytes=(\d*)-(\d*)$/i.exec(headers.range ?? "") ?? [];
  if (first + last === "" || (headers["if-range"] ?? etag) !== etag) return undefined;
  if (first === "") return size === 0 && Number(last) > 0 ? undefined : [Math.max(0, size - Number(last)), size];
  if (last === "") return [Number(first), size];
  return Number(last) < Number(first) ? undefined : [Number(first), Math.min(Number(last) + 1, size)];
}

function isKnown({ "if-none-match": known = "" }: IncomingHttpHeaders, etag: string): boolean {
  return known.split(",").some((tag) => ["*", etag, `W/${etag}`].includes(tag.trim()));
}

/** Streams a file at the client's pace. If a later chunk fails, the connection is cut short of the promised length. */
export async function sendFile(engine: Engine, reply: FastifyReply, path: string, file: FileEntry): Promise<void> {
  const { headers, method } = reply.request;
  const { size } = file;
  const etag = `"${file.digest}"`;
  if (isKnown(headers, etag)) return void reply.status(304).header("etag", etag).send();
  const range = rangeOf(headers, etag, size);
  const [start, end] = range ?? [0, size];
  if (range && start >= end) {
    const error = `Range: ${headers.range} is outside the file, which has ${size} bytes`;
    reply.status(416).header("content-range", `bytes */${size}`).send({ error, code: "RANGE_NOT_SATISFIABLE" });
    return;
  }

  const pieces = readFile(engine, file, start, method === "HEAD" ? start : end);
  // The first piece is read before the status is sent, so that its failure can still be told by name.
  const first = await pieces.next();
  const { raw } = reply.hijack();
  if (range) raw.setHeader("content-range", `bytes ${start}-${end - 1}/${size}`);
  raw.writeHead(range ? 206 : 200, {
    ...NEVER_A_PAGE,
    "content-disposition": attachmentOf(path),
    "content-length": end - start,
    "accept-ranges": "bytes",
    "cache-control": "no-store",
    "x-accel-buffering": "no",
    etag,
  });
  async function* all(): AsyncGenerator<Buffer> {
    if (!first.done) yield first.value;
    yield* pieces;
  }
  pipeline(all, raw).catch(() => raw.destroy());
}
