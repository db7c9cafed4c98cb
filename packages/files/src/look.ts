import type { Stats } from "node:fs";
import { lstat, realpath, stat } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { codeOf } from "@millrace/model";

// Looks at paths that may not exist.

/** For `catch`: turns "there is no such file" into undefined. */
export function ifMissing(error: unknown): undefined {
  if (codeOf(error) !== "ENOENT" && codeOf(error) !== "ENOTDIR") throw error;
}

export function look(path: string, follow: boolean): Promise<Stats | undefined> {
  return (follow ? stat : lstat)(path).catch(ifMissing);
}

/** A path with its links resolved, as far as it exists. */
export function realPath(path: string): Promise<string> {
  return realpath(path).catch(() => realPlace(path));
}

/** The same, but a link at the path itself is not followed. */
export async function realPlace(path: string): Promise<string> {
  return join(await realPath(dirname(path)), basename(path));
}
