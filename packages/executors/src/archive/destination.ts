import * as fs from "node:fs";
import { basename, dirname, join } from "node:path";
import { codeOf } from "@millrace/model";
import { reasonOf, temporaryBeside } from "../shared/files.ts";
import type { Parent } from "../shared/thread-side.ts";
import { writeAll } from "./bytes.ts";
import { checkLink, enterFolder, findOriginal, look } from "./confinement.ts";
import type { Entry } from "./entry.ts";
import { ArchiveError, EntryError, exit } from "./job.ts";

/** The folder that an archive is unpacked into. */
export class Destination {
  private readonly root: string;
  private readonly overwrite: boolean;
  private readonly parent: Parent;
  /** The folders that we made. Those that were there keep their modes. */
  private readonly folders = new Map<string, Pick<Entry, "mode" | "modified"> | undefined>();

  constructor(path: string, overwrite: boolean, parent: Parent) {
    try {
      fs.mkdirSync(path, { recursive: true });
      this.root = fs.realpathSync.native(path);
    } catch (error) {
      throw new ArchiveError(exit.destination, `cannot make the folder ${path}: ${reasonOf(error)}`);
    }
    this.overwrite = overwrite;
    this.parent = parent;
  }

  /** Writes an entry at a relative path, and gives the number of bytes. A hard link's target is such a path too. */
  async add(path: string, entry: Entry): Promise<number> {
    if (entry.kind !== "folder") return this.addLeaf(path, entry);
    const folder = writing(() => this.enter(path));
    if (this.folders.has(folder)) this.folders.set(folder, { mode: entry.mode, modified: entry.modified });
    return 0;
  }

  /** Folders get their modes and times last, innermost first: filling one changes its time, and needs the right to. */
  finish(): void {
    for (const [folder, entry] of [...this.folders].reverse()) {
      if (entry === undefined) continue;
      fs.utimesSync(folder, entry.modified, entry.modified);
      fs.chmodSync(folder, entry.mode & 0o777);
    }
  }

  private enter(path: string): string {
    return enterFolder(this.root, path, (folder) => this.folders.set(folder, undefined));
  }

  /** Writes under a temporary name, so that a damaged entry neither stays nor replaces a good file. */
  private async addLeaf(path: string, entry: Entry): Promise<number> {
    const place = writing(() => join(this.enter(dirname(path)), basename(path)));
    const existing = writing(() => look(place));
    if (existing?.isDirectory()) throw new EntryError(exit.destination, `${place} is a folder`);
    if (existing && !this.overwrite)
      throw new EntryError(exit.destination, `${place} exists; set overwrite to replace it`);
    const temporary = temporaryBeside(place);
    this.parent.unfinished(temporary);
    try {
      const bytes =
        entry.kind === "file" ? await writeFile(temporary, entry) : writing(() => this.link(temporary, entry));
      writing(() => fs.renameSync(temporary, place));
      // Renaming one hard link over another of the same file does nothing.
      if (entry.kind === "hardlink") fs.rmSync(temporary, { force: true });
      return bytes;
    } catch (error) {
      if (look(temporary)) fs.unlinkSync(temporary);
      throw error;
    }
  }

  private link(path: string, { kind, target, modified }: Entry): 0 {
    const original = kind === "hardlink" ? findOriginal(this.root, target) : undefined;
    if (original !== undefined && !look(original)?.isSymbolicLink()) {
      fs.linkSync(original, path);
      return 0;
    }
    // A second name for a symbolic link leads elsewhere from another folder, so it is checked anew.
    const leadsTo = original === undefined ? target : fs.readlinkSync(original);
    checkLink(this.root, dirname(path), leadsTo);
    fs.symlinkSync(leadsTo, path);
    fs.lutimesSync(path, modified, modified);
    return 0;
  }
}

async function writeFile(path: string, entry: Entry): Promise<number> {
  const file = writing(() => fs.openSync(path, "wx", 0o600));
  let bytes = 0;
  try {
    for await (const chunk of entry.content()) {
      writing(() => writeAll(file, chunk));
      bytes += chunk.length;
    }
    writing(() => fs.futimesSync(file, entry.modified, entry.modified));
    writing(() => fs.fchmodSync(file, entry.mode & 0o777));
  } finally {
    fs.closeSync(file);
  }
  return bytes;
}

/** Distinguishes errors of the destination from errors of the archive. */
function writing<Result>(change: () => Result): Result {
  try {
    return change();
  } catch (error) {
    if (codeOf(error) === undefined) throw error;
    throw new EntryError(exit.destination, `it cannot be written: ${reasonOf(error)}`);
  }
}
