import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { promisify } from "node:util";
import { gzip } from "node:zlib";
import type { FastifyReply, FastifyRequest } from "fastify";

const MIN_CHARACTERS = 16 * 1024;

export function takesGzip({ headers }: FastifyRequest): boolean {
  return /\bgzip\b/.test(headers["accept-encoding"] ?? "");
}

/** An open page reads a large run again and again, and such JSON shrinks tenfold at the quickest level. */
export async function sendCompressed(reply: FastifyReply, text: string): Promise<FastifyReply> {
  if (text.length < MIN_CHARACTERS || !takesGzip(reply.request)) return reply.send(text);
  return reply.header("content-encoding", "gzip").send(await promisify(gzip)(text, { level: 1 }));
}

const KEEP_ALIVE_MS = 15_000;

export function serverEvent(name: string, data: object, id?: number): string {
  return `${id === undefined ? "" : `id: ${id}\n`}event: ${name}\ndata: ${JSON.stringify(data)}\n\n`;
}

/** Streams an answer at the client's pace. If the source fails, the connection is cut, so that it cannot pass for whole. */
export function sendStream(
  reply: FastifyReply,
  contentType: string,
  source: (gone: AbortSignal) => AsyncIterable<Buffer | string>,
): void {
  const { raw } = reply.hijack();
  const gone = new AbortController();
  const keepAlive =
    contentType === "text/event-stream" ? setInterval(() => raw.write(":\n\n"), KEEP_ALIVE_MS) : undefined;
  raw.on("close", () => {
    gone.abort();
    clearInterval(keepAlive);
  });
  const headers = {
    "content-type": contentType,
    "cache-control": "no-store",
    "x-content-type-options": "nosniff",
    "x-accel-buffering": "no",
  };
  raw.writeHead(200, headers).flushHeaders();
  pipeline(Readable.from(source(gone.signal), { highWaterMark: 1 }), raw).catch(() => raw.destroy());
}
