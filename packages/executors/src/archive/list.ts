import type { JsonObject } from "@millrace/model";
import { defaultMode, drain, type Entry, partsOf } from "./entry.ts";
import { type ArchiveJob, filterOf } from "./job.ts";
import { readEntries, sourceArchive, verify } from "./read.ts";

type Listed = { path: string; size: number; mode: string; modTime: string; isDir: boolean };

const kindLetters = { file: "-", hardlink: "-", folder: "d", symlink: "L", special: "?" };

export async function list(job: ArchiveJob): Promise<JsonObject> {
  const archive = await sourceArchive(job);
  if (job.verifyIntegrity) await verify(archive);
  const all = new Map<string, Listed>();
  for await (const entry of readEntries(archive)) {
    const parts = partsOf(entry.name);
    // Folders that have no entry of their own are listed too, since extracting makes them.
    for (let depth = 1; depth < parts.length; depth++) {
      const path = parts.slice(0, depth).join("/");
      if (!all.has(path)) all.set(path, describe(path, 0, { ...entry, kind: "folder", mode: defaultMode.folder }));
    }
    const path = parts.join("/");
    if (path !== "") all.set(path, describe(path, entry.size ?? (await drain(entry.content())), entry));
  }
  const passes = filterOf(job);
  const files = [...all.values()].filter(({ path }) => passes(path)).sort(depthFirst);
  const totalSize = files.reduce((sum, { size }) => sum + size, 0);
  return { totalFiles: files.length, totalSize, files, verified: job.verifyIntegrity };
}

function describe(path: string, size: number, { kind, mode, modified }: Entry): Listed {
  const rights = [..."rwxrwxrwx"].map((letter, index) => (mode & (0o400 >> index) ? letter : "-")).join("");
  const modTime = modified.toISOString().replace(/\.\d+Z$/, "Z");
  return { path, size, mode: kindLetters[kind] + rights, modTime, isDir: kind === "folder" };
}

/** With the slash below every other character, `a/z` comes before `a.txt`. */
function depthFirst(a: Listed, b: Listed): number {
  return a.path.replaceAll("/", "\0") < b.path.replaceAll("/", "\0") ? -1 : 1;
}
