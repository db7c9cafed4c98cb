import { lstatSync, mkdirSync, realpathSync, type Stats } from "node:fs";
import { dirname, isAbsolute, join } from "node:path";
import { ifMissing } from "@millrace/files/look";
import { EntryError, exit } from "./job.ts";

// Keeps entries inside `root`, the destination's real path. Names alone prove nothing: any folder on the way may be
// a link, from an earlier entry or from before.

export function look(path: string): Stats | undefined {
  try {
    return lstatSync(path, { throwIfNoEntry: false });
  } catch (error) {
    return ifMissing(error);
  }
}

/** Returns the real path of a folder below the root. `made` is called for each folder that is created on the way. */
export function enterFolder(root: string, path: string, made: (folder: string) => void): string {
  let folder = root;
  for (const name of path === "." ? [] : path.split("/")) {
    folder = join(folder, name);
    const found = look(folder);
    if (found === undefined) {
      mkdirSync(folder);
      made(folder);
    } else if (found.isSymbolicLink()) {
      folder = realpathSync.native(folder);
      if (!isInside(root, folder)) throw unsafe(`it leads outside the destination, through the link ${name}`);
    }
    if (found && !look(folder)?.isDirectory()) throw new EntryError(exit.destination, `${folder} is not a folder`);
  }
  return folder;
}

/** Checks a link that is to be made in the real folder `folder`. */
export function checkLink(root: string, folder: string, target: string): void {
  const outside = (): EntryError => unsafe(`it is a link to ${target}, outside the destination`);
  if (isAbsolute(target)) throw unsafe(`it is a link to the absolute path ${target}`);
  let reached = folder;
  // A folder stays a folder. Anything else may be or become a link, and `..` from there could lead anywhere.
  let isCertain = true;
  for (const name of target.split("/")) {
    if (name === ".." && !isCertain) throw unsafe(`it is a link to ${target}, which may lead outside the destination`);
    reached = name === ".." ? dirname(reached) : join(reached, name);
    const found = look(reached);
    isCertain &&= found?.isDirectory() === true;
    if (found?.isSymbolicLink() && !isInside(root, realIfThere(reached))) throw outside();
  }
  if (!isInside(root, reached)) throw outside();
}

/** The real place of the entry that a hard link repeats. */
export function findOriginal(root: string, path: string): string {
  const original = join(realIfThere(join(root, dirname(path))), path.slice(path.lastIndexOf("/") + 1));
  if (!isInside(root, original)) throw unsafe(`it is a hard link to ${path}, outside the destination`);
  if (look(original)?.isDirectory() === false) return original;
  throw new EntryError(exit.extract, `it is a hard link to "${path}", which was not extracted; include that too`);
}

function realIfThere(path: string): string {
  try {
    return realpathSync.native(path);
  } catch (error) {
    return ifMissing(error) ?? path;
  }
}

function isInside(root: string, path: string): boolean {
  return path === root || path.startsWith(join(root, "/"));
}

function unsafe(message: string): EntryError {
  return new EntryError(exit.extract, message);
}
