import { randomBytes } from "node:crypto";
import {
  chmod,
  type FileHandle,
  link,
  lutimes,
  mkdir,
  open,
  readdir,
  rename,
  rmdir,
  symlink,
  unlink,
  writeFile,
} from "node:fs/promises";
import { codeOf, messageOf, UserError } from "@millrace/model";
import { LRUCache } from "lru-cache";
import { type GetChunk, readContent } from "./chunks.ts";
import { type Entry, type FileChange, type FileEntry, partsOf, type SecretPlaces } from "./entry.ts";
import { BadChunk, Conflict } from "./errors.ts";
import { writeWhole } from "./handles.ts";
import { batchesOf } from "./pack.ts";
import { bytesOf, childOf, isInside, nameOf, onDisk, parentOf } from "./paths.ts";
import { kindOf, type Stat, statOf } from "./stat.ts";

// Writes entries to a folder. It never follows a link on the way to a path, so nothing can land outside.

export interface UnpackOptions {
  getChunk: GetChunk;
  /** Returns the secret that has this check, or undefined if it has changed or is gone. */
  readSecret(secret: Pick<SecretPlaces, "label" | "check">): Promise<Buffer | undefined>;
  /** Gives a link's target as it is called on this machine. */
  localTarget(target: string): Promise<string>;
}

/** What must be minded if processes may be using the folder. */
export interface InUse {
  /** A path may be replaced only if it is still as it is given here. */
  expected: Map<string, Stat | undefined>;
  /** These files were written to where they were changed, and so they are here: a process may have one open. */
  inPlace: Set<string>;
}

type Attributes = { mode?: number; mtimeMs: number };

/** Each piece is written in one call, while the next is being fetched and checked. */
async function writePieces(file: FileHandle, pieces: AsyncIterable<Buffer>): Promise<void> {
  let writing = Promise.resolve();
  try {
    for await (const piece of pieces) {
      await writing;
      writing = writeWhole(file, piece);
      // Its failure is thrown when its turn comes.
      writing.catch(() => {});
    }
  } finally {
    await writing;
  }
}

class Unpacker {
  readonly #root: string;
  readonly #options: UnpackOptions;
  readonly #inUse: InUse | undefined;
  readonly #entered = new Map<string, Promise<void>>();
  /** What each folder that was written to gets once all is in it. */
  readonly #folderAttributes = new Map<string, Attributes>();
  readonly #recentChunks = new LRUCache<string, Promise<Buffer>>({ max: 4 });

  constructor(root: string, options: UnpackOptions, inUse: InUse | undefined) {
    this.#root = root;
    this.#options = options;
    this.#inUse = inUse;
  }

  #at(path: string): string | Buffer {
    return onDisk(this.#root, path);
  }

  /** Makes sure that the folder and those above it are real folders that can be written to. */
  #enter(folder: string): Promise<void> {
    const enter = async (): Promise<void> => {
      if (folder !== "") await this.#enter(parentOf(folder));
      const stat = await statOf(this.#root, folder);
      if (!stat) return void (await mkdir(this.#at(folder), { recursive: true }));
      if (kindOf(stat) !== "folder") throw new Conflict(folder);
      if (!this.#folderAttributes.has(folder)) this.#folderAttributes.set(folder, stat);
      if ((stat.mode & 0o700) !== 0o700) await chmod(this.#at(folder), stat.mode | 0o700);
    };
    const entered = this.#entered.get(folder) ?? enter();
    this.#entered.set(folder, entered);
    return entered;
  }

  async #isReachable(path: string): Promise<boolean> {
    const folder = parentOf(path);
    return (
      folder === "" || ((await this.#isReachable(folder)) && kindOf(await statOf(this.#root, folder)) === "folder")
    );
  }

  async #removeTree(path: string, stat: Stat | undefined): Promise<void> {
    if (kindOf(stat) !== "folder") return stat && unlink(this.#at(path));
    await chmod(this.#at(path), 0o700).catch(() => {});
    for (const name of await readdir(this.#at(path), "buffer")) {
      const child = childOf(path, nameOf(name));
      await this.#removeTree(child, await statOf(this.#root, child));
    }
    await rmdir(this.#at(path));
  }

  /** Returns what is at a path that is about to be replaced. */
  async #present(path: string): Promise<Stat | undefined> {
    await this.#enter(parentOf(path));
    const stat = await statOf(this.#root, path);
    const expected = this.#inUse?.expected;
    const before = expected?.get(path);
    if (!expected || !stat) return stat;
    // Our own writes change a folder's times, and the `ctimeMs` of a file's other hard links.
    const isUnwritten = kindOf(stat) === "folder" || (before?.mtimeMs === stat.mtimeMs && before.size === stat.size);
    if (before?.ino !== stat.ino || !isUnwritten) throw new Conflict(path);
    return stat;
  }

  async remove(path: string): Promise<void> {
    if (await this.#isReachable(path)) await this.#removeTree(path, await this.#present(path));
  }

  async makeFolder(path: string, attributes: Attributes): Promise<void> {
    if (path !== "") await this.#enter(parentOf(path));
    if (path !== "" && kindOf(await statOf(this.#root, path)) !== "folder") await this.remove(path);
    this.#folderAttributes.set(path, attributes);
    await this.#enter(path);
  }

  async #setAttributes(path: string, { mode, mtimeMs }: Attributes): Promise<void> {
    if (mode !== undefined) await chmod(this.#at(path), mode & 0o7777);
    // Node takes a negative number for the present time.
    await lutimes(this.#at(path), new Date(), mtimeMs < 0 ? new Date(mtimeMs) : (mtimeMs + 0.0005) / 1000);
  }

  /** A path is made under another name and then renamed, so that it is never there with wrong bytes. */
  async #replace(path: string, make: (draft: string) => Promise<void>, attributes: Attributes): Promise<void> {
    await this.#enter(parentOf(path));
    const draft = childOf(parentOf(path), `.millrace-${randomBytes(8).toString("hex")}`);
    try {
      await make(draft);
      const present = await this.#present(path);
      if (kindOf(present) === "folder") await this.#removeTree(path, present);
      if (!(await this.#overwrites(path, present, draft))) await rename(this.#at(draft), this.#at(path));
    } catch (error) {
      await unlink(this.#at(draft)).catch(() => {});
      throw error;
    }
    await this.#setAttributes(path, attributes);
  }

  /** Returns false if the draft has to be renamed into place instead. */
  async #overwrites(path: string, present: Stat | undefined, draft: string): Promise<boolean> {
    const isPlainFile = (stat: Stat | undefined): boolean => kindOf(stat) === "file" && stat?.nlink === 1;
    if (!this.#inUse?.inPlace.has(path) || !isPlainFile(present) || !isPlainFile(await statOf(this.#root, draft)))
      return false;
    const target = await open(this.#at(path), "r+").catch(() => undefined);
    if (!target) return false;
    try {
      // It is cut last, so that a reader of a file that only grew never finds it short.
      const source = (await open(this.#at(draft))).createReadStream();
      await writeFile(target, source);
      await target.truncate(source.bytesRead);
    } finally {
      await target.close();
    }
    await unlink(this.#at(draft));
    return true;
  }

  readonly #getChunk: GetChunk = (hash) => {
    const chunk = this.#recentChunks.get(hash) ?? this.#options.getChunk(hash);
    this.#recentChunks.set(hash, chunk);
    return chunk;
  };

  async #writeBytes(path: string, draft: string, entry: FileEntry): Promise<void> {
    const file = await open(this.#at(draft), "wx", 0o600);
    try {
      await writePieces(file, readContent(entry, this.#getChunk));
      for (const { label, check, offsets } of entry.secrets ?? []) {
        const secret = await this.#options.readSecret({ label, check });
        if (!secret) {
          const cure = "give the secret its earlier value, or start a new run";
          throw new UserError(`${path} cannot be restored, because a secret in it has changed or is gone; ${cure}`);
        }
        for (const offset of offsets) await file.write(secret, 0, secret.length, offset);
      }
    } catch (error) {
      throw error instanceof BadChunk ? new BadChunk(`${path} cannot be restored: ${error.message}`) : error;
    } finally {
      await file.close();
    }
  }

  writeFile(path: string, entry: FileEntry): Promise<void> {
    return this.#replace(path, (draft) => this.#writeBytes(path, draft, entry), entry);
  }

  linkFile(path: string, entry: FileEntry, first: string): Promise<void> {
    return this.#replace(path, (draft) => link(this.#at(first), this.#at(draft)), entry);
  }

  async makeSymlink(path: string, { target, mtimeMs }: Extract<Entry, { kind: "symlink" }>): Promise<void> {
    const local = bytesOf(await this.#options.localTarget(target));
    await this.#replace(path, (draft) => symlink(local, this.#at(draft)), { mtimeMs });
  }

  async closeFolders(): Promise<void> {
    const folders = [...this.#folderAttributes].sort(([a], [b]) => b.length - a.length);
    for (const [path, attributes] of folders) {
      if (kindOf(await statOf(this.#root, path)) !== "folder") continue;
      // A folder that a container made may be another user's.
      await (path === "" ? chmod(this.#root, attributes.mode ?? 0o755) : this.#setAttributes(path, attributes)).catch(
        () => {},
      );
    }
  }
}

async function all(work: Promise<void>[]): Promise<void> {
  // Nothing may still be writing when a failure is passed on.
  for (const outcome of await Promise.allSettled(work)) if (outcome.status === "rejected") throw outcome.reason;
}

async function writeFiles(unpacker: Unpacker, files: [string, FileEntry][]): Promise<void> {
  const firstOfLink = new Map<string, string>();
  const firstOf = ([path, { link, digest }]: [string, FileEntry]): string => {
    if (link === undefined) return path;
    const first = firstOfLink.get(`${digest} ${link}`) ?? path;
    firstOfLink.set(`${digest} ${link}`, first);
    return first;
  };
  const chunkOf = ([, entry]: [string, FileEntry]): string => partsOf(entry)[0]?.[0] ?? "";
  // Files that share a chunk are written together, so that it is fetched once.
  const firsts = files.filter((file) => firstOf(file) === file[0]).sort((a, b) => (chunkOf(a) < chunkOf(b) ? -1 : 1));
  for (const batch of batchesOf(firsts, ([, { size }]) => size))
    await all(batch.map(([path, entry]) => unpacker.writeFile(path, entry)));
  for (const file of files) if (firstOf(file) !== file[0]) await unpacker.linkFile(...file, firstOf(file));
}

/** Makes the changes in `root`. */
export async function unpack(
  root: string,
  changes: FileChange[],
  options: UnpackOptions,
  inUse?: InUse,
): Promise<void> {
  const outside = changes.find(([path, entry]) => !isInside(path) || (path === "" && entry?.kind !== "folder"));
  if (outside) throw new UserError(`the stored path "${outside[0]}" does not lie inside its folder`);
  const unpacker = new Unpacker(root, options, inUse);
  const sorted = changes.toSorted(([a], [b]) => (a < b ? -1 : 1));
  try {
    for (const [path, entry] of sorted) if (entry === null) await unpacker.remove(path);
    for (const [path, entry] of sorted) if (entry?.kind === "folder") await unpacker.makeFolder(path, entry);
    await writeFiles(
      unpacker,
      sorted.flatMap(([path, entry]): [string, FileEntry][] => (entry?.kind === "file" ? [[path, entry]] : [])),
    );
    for (const [path, entry] of sorted) if (entry?.kind === "symlink") await unpacker.makeSymlink(path, entry);
  } catch (error) {
    if (!/^E(ACCES|PERM)$/.test(codeOf(error) ?? "")) throw error;
    const cure = "run containers as the worker's user, or exclude what they write";
    throw new UserError(`${root} cannot be brought up to date (${messageOf(error)}); ${cure}`);
  } finally {
    await unpacker.closeFolders();
  }
}
