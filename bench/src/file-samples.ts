import { randomBytes } from "node:crypto";
import { appendFileSync } from "node:fs";
import { writeFiles } from "@millrace/testing/scratch";
import { times } from "./figures.ts";

const BLOCK_BYTES = 4e6;
const FILES_PER_FOLDER = 100;

const words = times(2000, (index) => randomBytes(1 + (index % 5)).toString("hex"));

/** Lines like a log's. No two blocks are alike, or the store would keep only one of them. */
function text(bytes: number): Buffer {
  const word = (): string | undefined => words[Math.floor(Math.random() ** 3 * words.length)];
  const block = Buffer.allocUnsafe(bytes);
  for (let length = 0; length < bytes; )
    length += block.write(
      `${Date.now()} level=info user=${word()} path=/${word()}/${word()} ${word()} ${word()}\n`,
      length,
    );
  return block;
}

export const contents: Record<string, (bytes: number) => Buffer> = { "random bytes": randomBytes, text };

export function writeLargeFile(path: string, bytes: number, content: (bytes: number) => Buffer): void {
  for (let left = bytes; left > 0; left -= BLOCK_BYTES) appendFileSync(path, content(Math.min(left, BLOCK_BYTES)));
}

/** The first file is `0/0`. */
export function writeSmallFiles(folder: string, count: number): void {
  for (let index = 0; index < count; index += 1)
    writeFiles(folder, { [`${Math.floor(index / FILES_PER_FOLDER)}/${index}`]: text(1000) });
}
