import { createWriteStream } from "node:fs";
import { rename, rm } from "node:fs/promises";
import { pipeline } from "node:stream/promises";
import { temporaryBeside } from "./paths.ts";

export type Content = AsyncIterable<Uint8Array> | Uint8Array[];

/** Has `make` write a temporary file, which then takes the place of `path`. A failure leaves what was there. */
export async function replaceFile(path: string, make: (temporary: string) => Promise<void>): Promise<void> {
  const temporary = temporaryBeside(path);
  try {
    await make(temporary);
    await rename(temporary, path);
  } catch (error) {
    await rm(temporary, { force: true });
    throw error;
  }
}

export function writeContent(path: string, content: Content, mode: number, signal: AbortSignal): Promise<void> {
  return pipeline(content, createWriteStream(path, { mode }), { signal });
}
