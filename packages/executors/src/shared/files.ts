import { randomBytes } from "node:crypto";
import { createWriteStream } from "node:fs";
import { rename, rm } from "node:fs/promises";
import { homedir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { pipeline } from "node:stream/promises";
import { messageOf, UserError } from "@millrace/model";
import type { Context } from "../executor.ts";

/** Resolves a path from `folder`. A leading `~` is the home folder. */
export function resolvePath(folder: string, written: string, context: Pick<Context, "hostEnv">): string {
  return resolve(
    folder,
    written.replace(/^~(?=\/|$)/, () => context.hostEnv.HOME ?? homedir()),
  );
}

/** A free name in the same folder, so that renaming it to `path` is atomic. */
export function temporaryBeside(path: string): string {
  return join(dirname(path), `.millrace-${randomBytes(8).toString("hex")}.part`);
}

/** Why a file operation failed, without the call and the path that Node adds: "permission denied". */
export function reasonOf(error: unknown): string {
  return /^E[A-Z]+: ([^,]+),/.exec(messageOf(error))?.[1] ?? messageOf(error);
}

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

/** Decodes UTF-8, or UTF-16 with its byte-order mark. A legacy code page is refused, since it cannot be told which. */
export function decodeText(bytes: Uint8Array): string {
  const bom = Buffer.from(bytes.subarray(0, 2)).toString("hex");
  const encoding = bom === "fffe" ? "utf-16le" : bom === "feff" ? "utf-16be" : "utf-8";
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    throw new UserError("the text is neither UTF-8 nor UTF-16; convert it first, for instance with iconv");
  }
}
