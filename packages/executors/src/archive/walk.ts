import { type BigIntStats, lstatSync, readdirSync, readlinkSync, realpathSync, statSync } from "node:fs";
import { basename, join } from "node:path";
import { fileBytes } from "./bytes.ts";
import { type Entry, noContent } from "./entry.ts";
import { type ArchiveJob, filterOf } from "./job.ts";

// An inode number can be too long for a double, and two files would then pass for one.
const exact = { bigint: true } as const;

export interface WalkOptions {
  /** The archive itself, old and new, which may lie inside the source. */
  leaveOut: string[];
  /** Whether the format can store a file's second name as a link. */
  hardLinks: boolean;
  warn(message: string): void;
}

/** The entries of an archive of the job's source, in name order. */
export function* walk(job: ArchiveJob, options: WalkOptions): Generator<Entry> {
  const passes = filterOf(job);
  const leftOut = new Set(
    options.leaveOut
      .map((path) => statSync(path, { ...exact, throwIfNoEntry: false }))
      .map((found) => found && identity(found)),
  );
  const firstNames = new Map<string, string>();

  function* visit(path: string, name: string, above: string[]): Generator<Entry> {
    const found = job.followSymlinks ? statSync(path, exact) : lstatSync(path, exact);
    const id = identity(found);
    const entry = {
      name,
      size: 0,
      mode: Number(found.mode) & 0o777,
      modified: found.mtime,
      target: "",
      content: noContent,
    };
    if (found.isDirectory()) {
      if (above.includes(id)) throw new Error(`${path} leads back to a folder that holds it; turn followSymlinks off`);
      if (name !== "" && passes(name)) yield { ...entry, kind: "folder" };
      for (const child of readdirSync(path).sort()) yield* visit(join(path, child), join(name, child), [...above, id]);
    } else if (leftOut.has(id) || !passes(name)) {
      return;
    } else if (found.isSymbolicLink()) {
      yield { ...entry, kind: "symlink", target: readlinkSync(path) };
    } else if (!found.isFile()) {
      options.warn(`archive: ${path} is a device, a pipe or a socket, and is left out`);
    } else if (firstNames.has(id)) {
      yield { ...entry, kind: "hardlink", target: firstNames.get(id) ?? "" };
    } else {
      if (options.hardLinks && found.nlink > 1) firstNames.set(id, name);
      const size = Number(found.size);
      yield { ...entry, kind: "file", size, content: () => fileBytes(path, size) };
    }
  }

  const packsContents = /(^|\/)\.\/*$/.test(job.source);
  yield* visit(realpathSync(job.sourcePath), packsContents ? "" : basename(job.sourcePath), []);
}

function identity({ dev, ino }: BigIntStats): string {
  return `${dev}:${ino}`;
}
