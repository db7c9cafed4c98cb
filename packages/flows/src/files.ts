import type { Stats } from "node:fs";
import { readFile, stat } from "node:fs/promises";
import { basename } from "node:path";
import type { Limits, SourceFile } from "@millrace/model";
import { messageOf } from "@millrace/model";
import { decodeText, EncodingError } from "./decode.ts";
import type { Problem } from "./entry.ts";
import { tooBig } from "./yaml/parse.ts";

export const YAML_EXTENSION = /\.ya?ml$/i;

export function stemOf(path: string): string {
  return basename(path).replace(YAML_EXTENSION, "");
}

/** Follows links. Undefined if nothing can be reached there. */
export function statOf(path: string): Promise<Stats | undefined> {
  return stat(path).catch(() => undefined);
}

/** The coarsest clock among file systems in use. */
const TICK_MS = 2000;

/**
 * Returns a stamp that changes whenever the file does. A file that has just changed gets none, since it could change
 * again in the same tick.
 */
export function stampOf(stats: Stats | undefined): string | undefined {
  if (!stats || Math.abs(Date.now() - stats.ctimeMs) < TICK_MS) return undefined;
  return `${stats.ino}:${stats.size}:${stats.mtimeMs}:${stats.ctimeMs}`;
}

/** An error about a file as a whole. */
export function fileProblem(file: string, message: string, line = 1): Problem {
  return { severity: "error", file, line, column: 1, message, excerpt: "" };
}

/** A file's text, or why it cannot be had. */
export async function loadFile(path: string, limits: Limits): Promise<SourceFile | Problem> {
  try {
    const stats = await stat(path);
    if (!stats.isFile()) return fileProblem(path, "this is not a file");
    if (stats.size > limits.flowFileBytes) return fileProblem(path, tooBig(stats.size, limits));
    return { path, text: decodeText(await readFile(path), path) };
  } catch (error) {
    if (error instanceof EncodingError) return fileProblem(path, error.reason, error.line);
    return fileProblem(path, `the file cannot be read: ${messageOf(error)}`);
  }
}
