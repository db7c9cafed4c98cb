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
