import type { Stats } from "node:fs";
import { lstat } from "node:fs/promises";
import { codeOf } from "@millrace/model";

/** Returns what is at a path, without following a link there, or undefined if there is nothing. */
export function look(path: string): Promise<Stats | undefined> {
  return lstat(path).catch((error: unknown) => {
    if (codeOf(error) !== "ENOENT" && codeOf(error) !== "ENOTDIR") throw error;
    return undefined;
  });
}
