import { createHash } from "node:crypto";
import type { FileContent } from "./entry.ts";

/** An append to a large file stores at most this much again. */
export const CHUNK_BYTES: number = 2 * 1024 * 1024;

/** Where chunks go. It may be given one twice. */
export type PutChunk = (hash: string, data: Buffer) => Promise<void>;

/** Returns a chunk whose bytes have been checked against its hash. */
export type GetChunk = (hash: string) => Promise<Buffer>;

export function hashOf(data: Buffer | string): string {
  return createHash("sha256").update(data).digest("hex");
}

const SAMPLE_BYTES = 16 * 1024;

/**
 * A stored chunk is its length in four bytes and then one LZ4 block, or its plain bytes if they do not shrink. The hash
 * tells which. Node 20 has no zstd, and zlib is too slow.
 */
export async function compressChunk(data: Buffer): Promise<Buffer> {
  // The asynchronous functions of lz4-napi 2.10 leak: 300 chunks left 500 MB or more behind, in either direction.
  const { compressSync } = await import("lz4-napi");
  const shrinksAt = (share: number): boolean => {
    const sample = data.subarray(data.length * share, data.length * share + SAMPLE_BYTES);
    return compressSync(sample).length < sample.length;
  };
  return [0, 0.3, 0.6, 0.9].some(shrinksAt) ? compressSync(data) : data;
}

async function uncompress(stored: Buffer): Promise<Buffer | undefined> {
  if (stored.length < 4 || stored.readUInt32LE() > CHUNK_BYTES) return undefined;
  const { uncompressSync } = await import("lz4-napi");
  try {
    return uncompressSync(stored);
  } catch {
    return undefined;
  }
}

/** Returns undefined if the stored bytes are damaged. */
export async function expandChunk(hash: string, stored: Buffer): Promise<Buffer | undefined> {
  return [await uncompress(stored), stored].find((data) => data && hashOf(data) === hash);
}

const READ_AHEAD = 3;

/** Yields a file's stored bytes from `start` up to `end`, so secrets are masked. */
export async function* readContent(
  { parts, size }: FileContent,
  getChunk: GetChunk,
  start = 0,
  end: number = size,
): AsyncGenerator<Buffer> {
  const ahead: Promise<Buffer>[] = [];
  let position = 0;
  for (const [hash, offset, length] of parts) {
    const [from, to] = [Math.max(start - position, 0), Math.min(end - position, length)];
    position += length;
    if (from >= to) continue;
    const piece = getChunk(hash).then((chunk) => chunk.subarray(offset + from, offset + to));
    // Its failure is thrown when its turn comes.
    piece.catch(() => {});
    ahead.push(piece);
    if (ahead.length > READ_AHEAD) yield* ahead.splice(0, 1);
  }
  yield* ahead;
}
