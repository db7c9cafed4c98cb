import { constants, type Stats } from "node:fs";
import { lstat } from "node:fs/promises";
import { codeOf } from "@millrace/model";
import { onDisk } from "./paths.ts";

/** What is compared to tell whether a path has changed. No program can set `ctimeMs`. */
export type Stat = Pick<Stats, "mode" | "size" | "mtimeMs" | "ctimeMs" | "ino" | "nlink">;

const kinds = new Map<number, "file" | "folder" | "symlink">([
  [constants.S_IFREG, "file"],
  [constants.S_IFDIR, "folder"],
  [constants.S_IFLNK, "symlink"],
]);

/** Sockets, pipes and devices have no kind, and are not copied. */
export function kindOf(stat: Stat | undefined): "file" | "folder" | "symlink" | undefined {
  return stat && kinds.get(stat.mode & constants.S_IFMT);
}

export function isUnchanged(a: Stat | undefined, b: Stat | undefined): boolean {
  if (!a || !b) return false;
  return (
    a.ctimeMs === b.ctimeMs && a.mtimeMs === b.mtimeMs && a.size === b.size && a.ino === b.ino && a.mode === b.mode
  );
}

/** Whether an error says that a path is not there, or is no longer what it was. */
export function isGone(error: unknown): boolean {
  return /^E(NOENT|NOTDIR|ISDIR|LOOP)$/.test(codeOf(error) ?? "");
}

export async function statOf(root: string, path: string): Promise<Stat | undefined> {
  try {
    const { mode, size, mtimeMs, ctimeMs, ino, nlink } = await lstat(onDisk(root, path));
    return { mode, size, mtimeMs, ctimeMs, ino, nlink };
  } catch (error) {
    if (isGone(error)) return undefined;
    throw error;
  }
}
