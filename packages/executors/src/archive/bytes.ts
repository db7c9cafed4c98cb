import { closeSync, openSync, readSync, writeSync } from "node:fs";
import type { Bytes } from "./entry.ts";

// These calls block, which is safe in this thread and several times faster on small files.

const READ_BYTES = 256 * 1024;

/** A file's first `size` bytes. */
export async function* fileBytes(path: string, size: number): AsyncGenerator<Buffer> {
  const file = openSync(path, "r");
  try {
    for (let left = size; left > 0; ) {
      const chunk = Buffer.allocUnsafe(Math.min(left, READ_BYTES));
      const length = readSync(file, chunk);
      if (length === 0) throw new Error(`${path} became shorter while it was read`);
      left -= length;
      yield chunk.subarray(0, length);
    }
  } finally {
    closeSync(file);
  }
}

export function writeAll(file: number, chunk: Uint8Array): void {
  for (let done = 0; done < chunk.length; ) done += writeSync(file, chunk, done);
}

/** Reads a stream by lengths of the caller's choosing. */
export class ByteReader {
  private readonly source: AsyncIterator<Uint8Array>;
  private held: Uint8Array = new Uint8Array();

  constructor(source: Bytes) {
    this.source = source[Symbol.asyncIterator]();
  }

  async atEnd(): Promise<boolean> {
    while (this.held.length === 0) {
      const next = await this.source.next();
      if (next.done) return true;
      this.held = next.value;
    }
    return false;
  }

  /** At least one byte, and at most `mostBytes`. */
  async some(mostBytes: number): Promise<Uint8Array> {
    if (await this.atEnd()) throw new Error("it is cut off");
    const chunk = this.held.subarray(0, mostBytes);
    this.held = this.held.subarray(chunk.length);
    return chunk;
  }

  async exactly(bytes: number): Promise<Buffer> {
    const whole = Buffer.allocUnsafe(bytes);
    for (let filled = 0; filled < bytes; ) {
      const chunk = await this.some(bytes - filled);
      whole.set(chunk, filled);
      filled += chunk.length;
    }
    return whole;
  }

  /** Up to `bytes` of what comes next, which stay to be read. */
  async peek(bytes: number): Promise<Buffer> {
    while (this.held.length < bytes) {
      const next = await this.source.next();
      if (next.done) break;
      this.held = Buffer.concat([this.held, next.value]);
    }
    return Buffer.from(this.held.subarray(0, bytes));
  }

  async *rest(): Bytes {
    while (!(await this.atEnd())) yield await this.some(Number.POSITIVE_INFINITY);
  }

  async close(): Promise<void> {
    await this.source.return?.();
  }
}
