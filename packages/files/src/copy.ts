import { mkdir, readdir } from "node:fs/promises";
import { dirname } from "node:path";
import { untilClockPasses } from "./clock.ts";
import { type Entry, type FileChange, isSame, linkOf, partsOf } from "./entry.ts";
import { Conflict, NotStorable } from "./errors.ts";
import { exclusionMatcher } from "./globs.ts";
import { type Choice, choose, chooseInShared } from "./merge-rule.ts";
import { type PackOptions, pack, type Source } from "./pack.ts";
import { childOf, nameOf, onDisk, parentOf } from "./paths.ts";
import { scan } from "./scan.ts";
import { type FileSecret, readPlace } from "./secrets.ts";
import { isUnchanged, kindOf, type Stat, statOf } from "./stat.ts";
import { type InUse, type UnpackOptions, unpack } from "./unpack.ts";

/** What has been stored since the version that a copy has. */
export interface Update {
  version: number;
  /** The changes begin from an empty folder, since the earlier checkpoints are no longer kept. */
  isWhole: boolean;
  /** `isOwn` marks one that was made from this very copy. */
  checkpoints: { changes: FileChange[]; isOwn: boolean }[];
}

/** The changes on disk that are not stored yet, each with the `Stat` under which it was read. */
export type Unsaved = Map<string, { entry: Entry | null; stat?: Stat }>;

export interface CopyLimits {
  maxBytes: number;
  maxFiles: number;
}

export interface SyncOptions extends UnpackOptions {
  secrets(): FileSecret[];
  /** Tells of bytes on disk that are a stored file's secret if they have its check. */
  offerSecret(secret: FileSecret): void;
}

/** After this many checkpoints, one that lists everything replaces them. */
const LONGEST_HISTORY = 100;
/** About the room that an entry takes in a checkpoint. */
const ENTRY_BYTES = 200;
const SMALL_WASTE_BYTES = 8 * 1024 * 1024;

/** One worker's copy of a stored folder. It knows what is stored, and how each path looked when it agreed with that. */
export class Copy {
  readonly root: string;
  version = 0;
  readonly #exclude: string[];
  readonly #rule: typeof choose;
  /** A path without a `Stat` has not been compared with the disk. */
  readonly #stored = new Map<string, { entry: Entry; stat?: Stat }>();
  /** The mode of a new folder, as the one above it has it. The root has an entry only if a step has given it another. */
  #plainMode?: number;
  #checkpoints = 0;
  /** The bytes that earlier checkpoints keep in the store, although no file has them now. */
  #wastedBytes = 0;

  /** `isShared` means that other workers may be writing to this very folder. */
  constructor(root: string, exclude: string[], isShared = false) {
    this.#rule = isShared ? chooseInShared : choose;
    this.root = root;
    this.#exclude = exclude;
  }

  /** Makes the folder, and returns whether it was missing. */
  async create(): Promise<boolean> {
    const isNew = (await mkdir(this.root, { recursive: true })) !== undefined;
    this.#plainMode ??= ((await statOf(dirname(this.root), ""))?.mode ?? 0o755) & 0o777;
    return isNew;
  }

  /** Takes the stored folder for empty, at this version. */
  forget(version: number): void {
    this.#stored.clear();
    this.#checkpoints = 0;
    this.#wastedBytes = 0;
    this.version = version;
  }

  /** Returns undefined past `maxFiles`. */
  async #scan(maxFiles: number): Promise<Map<string, Stat> | undefined> {
    // Most folders stay empty, and are not worth a message to the thread.
    const [root, names] = await Promise.all([
      statOf(this.root, ""),
      this.#stored.size === 0 ? readdir(this.root).catch(() => undefined) : undefined,
    ]);
    if (root && kindOf(root) !== "folder") throw new NotStorable(`${this.root} is no longer a folder`);
    const found =
      !root || names?.length === 0
        ? new Map<string, Stat>()
        : await scan(this.root, this.#exclude, maxFiles, this.#stored.size);
    if (root && (root.mode & 0o777) !== this.#plainMode) found?.set("", { ...root, size: 0, mtimeMs: 0, ctimeMs: 0 });
    return found;
  }

  #record(path: string, entry: Entry | null, stat?: Stat): void {
    this.#wastedBytes += droppedBytes(this.#stored.get(path)?.entry, entry);
    if (entry) this.#stored.set(path, { entry, stat });
    else this.#stored.delete(path);
  }

  #advance(version: number, isWhole: boolean, checkpoints: number): void {
    this.version = version;
    this.#checkpoints = checkpoints + (isWhole ? 0 : this.#checkpoints);
    if (isWhole) this.#wastedBytes = 0;
  }

  /** The last word of an update on each path. */
  #incoming({ isWhole, checkpoints }: Update): Map<string, { entry: Entry | null; isOwn: boolean }> {
    const incoming = new Map<string, { entry: Entry | null; isOwn: boolean }>();
    for (const path of isWhole ? this.#stored.keys() : []) incoming.set(path, { entry: null, isOwn: false });
    for (const { changes, isOwn } of checkpoints)
      for (const [path, entry] of changes) incoming.set(path, { entry, isOwn });
    return incoming;
  }

  /** Writes changes that are stored, and then notes how the paths look. */
  async #write(changes: FileChange[], options: UnpackOptions, inUse?: InUse): Promise<void> {
    if (changes.length === 0) return;
    const plainRoot: Entry = { kind: "folder", mode: this.#plainMode ?? 0o755, mtimeMs: 0 };
    const written = changes.map(([path, entry]): FileChange => [path, path === "" ? (entry ?? plainRoot) : entry]);
    await unpack(this.root, written, options, inUse);
    const look = async ([path, entry]: FileChange): Promise<Stat | undefined> => {
      const stat = entry ? await statOf(this.root, path) : undefined;
      this.#record(path, entry, stat);
      return stat;
    };
    await untilClockPasses(dirname(this.root), await Promise.all(changes.map(look)));
  }

  /** Notes another worker's version of a path, and leaves the disk as it is. */
  #adopt(path: string, entry: Entry | null): void {
    const before = this.#stored.get(path);
    const isKnown = isSame(entry, before?.entry ?? null) && linkOf(entry) === linkOf(before?.entry ?? null);
    this.#record(path, entry, isKnown ? before?.stat : undefined);
  }

  /** Notes the paths that are as they are stored, although they do not look it. After a restart that may be all of them. */
  async #recognise(found: Map<string, Stat>, options: SyncOptions): Promise<void> {
    const sources = this.#changedAmong(found).filter(
      ({ stat, earlier }) => earlier?.kind === kindOf(stat) && (earlier?.kind !== "file" || earlier.size === stat.size),
    );
    await this.#untilSettled(sources);
    // The secret may have changed since, and then this is the only place that still has it.
    for (const { path, earlier } of sources) {
      for (const place of (earlier?.kind === "file" && earlier.secrets) || [])
        options.offerSecret(await readPlace(onDisk(this.root, path), place));
    }
    const entries = await pack(this.root, sources, { secrets: options.secrets() });
    noteHardLinks(sources, entries);
    for (const { path, stat, earlier = null } of sources) {
      const entry = entries.get(path) ?? null;
      if (isSame(entry, earlier) && linkOf(entry) === linkOf(earlier)) this.#record(path, earlier, stat);
    }
  }

  #untilSettled(sources: Source[]): Promise<void> {
    return untilClockPasses(
      dirname(this.root),
      sources.map(({ stat }) => stat),
    );
  }

  /** Makes the disk agree with what is stored, and so undoes whatever was not committed. No step may be running. */
  async reset(update: Update | undefined, options: SyncOptions): Promise<void> {
    if (update) {
      for (const [path, { entry }] of this.#incoming(update)) this.#adopt(path, entry);
      this.#advance(update.version, update.isWhole, update.checkpoints.length);
    }
    const found = (await this.#scan(Number.POSITIVE_INFINITY)) ?? new Map<string, Stat>();
    // What cannot be read is simply written again.
    await this.#recognise(found, options).catch(() => {});
    const stale = [...this.#stored].filter(([path, { stat }]) => !isUnchanged(stat, found.get(path)));
    const staleLinks = new Set(stale.map(([, { entry }]) => linkOf(entry)).filter((link) => link !== undefined));
    const linked = [...this.#stored].filter(([, { entry }]) => staleLinks.has(linkOf(entry) ?? ""));
    const wanted = new Map([...stale, ...linked].map(([path, { entry }]) => [path, entry]));
    const extra = [...found.keys()].filter((path) => !this.#stored.has(path)).map((path): FileChange => [path, null]);
    await this.#write([...extra, ...wanted], options);
  }

  /** Whether a folder holds something that is neither stored nor excluded. */
  async #holdsNewFiles(folder: string): Promise<boolean> {
    const isExcluded = exclusionMatcher(this.#exclude);
    const names = (await readdir(onDisk(this.root, folder), "buffer")).map(nameOf);
    return names.some((name) => !this.#stored.has(childOf(folder, name)) && !isExcluded(childOf(folder, name), name));
  }

  async #choose(path: string, stat: Stat | undefined, theirs: Entry | null, options: SyncOptions): Promise<Choice> {
    const { entry: base = null, stat: agreed } = this.#stored.get(path) ?? {};
    // Hard links are written together, so one that has not changed goes with the others.
    if (isSame(theirs, base) && linkOf(theirs) === undefined && linkOf(base) === undefined) return "ours";
    if (path === "") return "theirs";
    const read = async (): Promise<Entry | null> =>
      (stat && (await pack(this.root, [{ path, stat }], { secrets: options.secrets() })).get(path)) ?? null;
    const ours = isUnchanged(stat, agreed) ? base : await read();
    const removesFolder = ours?.kind === "folder" && theirs?.kind !== "folder";
    return removesFolder && (await this.#holdsNewFiles(path)) ? "conflict" : this.#rule({ base, ours, theirs });
  }

  /** Adds other workers' changes to a folder that may have changes of its own. At a conflict it throws, and writes nothing. */
  async merge(update: Update, options: SyncOptions, unsaved: Unsaved = new Map()): Promise<void> {
    const incoming = this.#incoming(update);
    const inUse: InUse = { expected: new Map(), inPlace: new Set() };
    const { expected } = inUse;
    for (const [path, { entry, isOwn }] of incoming) {
      if (isOwn) continue;
      const stat = await statOf(this.root, path);
      const choice = await this.#choose(path, stat, entry, options);
      if (choice === "conflict") throw new Conflict(path);
      if (choice === "theirs") expected.set(path, stat);
      if (generationOf(entry) === generationOf(this.#stored.get(path)?.entry)) inUse.inPlace.add(path);
    }
    const taken = Array.from(expected.keys(), (path): FileChange => [path, incoming.get(path)?.entry ?? null]);
    for (const [path, entry] of taken) {
      const parent = parentOf(path);
      const hasNoParent =
        entry && parent !== "" && !expected.has(parent) && kindOf(await statOf(this.root, parent)) !== "folder";
      if (hasNoParent) throw new Conflict(parent);
    }
    await this.#write(taken, options, inUse);
    for (const [path, { entry }] of incoming) {
      if (!expected.has(path)) this.#adopt(path, entry);
      else if (entry?.kind === "folder" && unsaved.has(path)) unsaved.set(path, { entry });
      else unsaved.delete(path);
    }
    this.#advance(update.version, update.isWhole, update.checkpoints.length);
  }

  /** The paths that look different from when they were stored, and those that are hard links to them. */
  #changedAmong(found: Map<string, Stat>): Source[] {
    const sources: Source[] = [];
    found.forEach((stat, path) => {
      const stored = this.#stored.get(path);
      if (!isUnchanged(stat, stored?.stat)) sources.push({ path, stat, earlier: stored?.entry });
    });
    const linked = sources.filter(({ stat }) => stat.nlink > 1 && kindOf(stat) === "file");
    if (linked.length === 0) return sources;
    const [paths, inodes] = [new Set(sources.map(({ path }) => path)), new Set(linked.map(({ stat }) => stat.ino))];
    return [...found]
      .filter(([path, { ino }]) => paths.has(path) || inodes.has(ino))
      .map(([path, stat]) => ({ path, stat, earlier: this.#stored.get(path)?.entry }));
  }

  /** Finds what has changed on disk, and puts the new bytes in the store. It throws `NotStorable` past a limit. */
  async findChanges({ maxBytes, maxFiles }: CopyLimits, options: PackOptions): Promise<Unsaved> {
    const found = await this.#scan(maxFiles);
    if (!found) throw new NotStorable(`it has more than ${maxFiles} files (MILLRACE_MAX_WORKSPACE_FILES)`);
    let bytes = 0;
    for (const stat of found.values()) if (kindOf(stat) === "file") bytes += stat.size;
    if (bytes > maxBytes)
      throw new NotStorable(`it has ${bytes} bytes, and the limit is ${maxBytes} (MILLRACE_MAX_WORKSPACE_BYTES)`);

    const unsaved: Unsaved = new Map();
    const sources = this.#changedAmong(found);
    const hasAllStored = found.size - sources.filter(({ earlier }) => !earlier).length === this.#stored.size;
    for (const path of hasAllStored ? [] : this.#stored.keys())
      if (!found.has(path)) unsaved.set(path, { entry: null });
    await this.#untilSettled(sources);
    const entries = await pack(this.root, sources, options);
    noteHardLinks(sources, entries);
    const parentsOfNew = new Set(sources.flatMap(({ path, earlier }) => (earlier ? [] : parentOf(path))));
    for (const { path, stat, earlier = null } of sources) {
      const entry = entries.get(path) ?? null;
      const isReplaced = stat.ino !== (this.#stored.get(path)?.stat ?? stat).ino;
      if (entry?.kind === "file") entry.generation = generationOf(earlier) + Number(isReplaced) || undefined;
      // A folder goes along with what is new in it, or another worker could remove it without a conflict.
      const isNews =
        !isSame(entry, earlier) || parentsOfNew.has(path) || (linkOf(entry) ?? linkOf(earlier)) !== undefined;
      if (isNews) unsaved.set(path, { entry, stat });
      else this.#record(path, earlier, stat);
    }
    return unsaved;
  }

  /** What to commit for these changes, and how many paths the folder then has. */
  checkpointOf(unsaved: Unsaved): { changes: FileChange[]; isWhole: boolean; paths: number } {
    const changes = Array.from(unsaved, ([path, { entry }]): FileChange => [path, entry]);
    let paths = this.#stored.size;
    for (const [path, entry] of changes) paths += Number(entry !== null) - Number(this.#stored.has(path));
    const isWhole =
      paths === 0 || this.#checkpoints === 0 || this.#checkpoints >= LONGEST_HISTORY || this.#isWasteful(changes);
    if (!isWhole) return { changes, isWhole, paths };
    const kept = [...this.#stored].flatMap(([path, { entry }]): FileChange[] =>
      unsaved.has(path) ? [] : [[path, entry]],
    );
    return { changes: [...kept, ...changes.filter(([, entry]) => entry !== null)], isWhole, paths };
  }

  #isWasteful(changes: FileChange[]): boolean {
    let wasted = this.#wastedBytes;
    for (const [path, entry] of changes) wasted += droppedBytes(this.#stored.get(path)?.entry, entry);
    if (wasted < SMALL_WASTE_BYTES) return false;
    let bytes = 0;
    for (const { entry } of this.#stored.values()) bytes += ENTRY_BYTES + (entry.kind === "file" ? entry.size : 0);
    return wasted > bytes / 4;
  }

  /** Notes that the checkpoint has been committed as the next version. */
  committed(unsaved: Unsaved, isWhole: boolean): void {
    for (const [path, { entry, stat }] of unsaved) this.#record(path, entry, stat);
    this.#advance(this.version + 1, isWhole, 1);
  }
}

function generationOf(entry: Entry | null | undefined): number {
  return (entry?.kind === "file" && entry.generation) || 0;
}

/** The bytes of a path's earlier entry that its new one does not use. */
function droppedBytes(before: Entry | undefined, after: Entry | null): number {
  if (!before || before === after) return 0;
  const kept = new Set(partsOf(after).map(String));
  return partsOf(before).reduce((sum, part) => sum + (kept.has(String(part)) ? 0 : part[2]), ENTRY_BYTES);
}

function noteHardLinks(sources: Source[], entries: Map<string, Entry | null>): void {
  const byInode = new Map<number, string[]>();
  for (const { path, stat } of sources) {
    if (stat.nlink > 1 && kindOf(stat) === "file") byInode.set(stat.ino, [...(byInode.get(stat.ino) ?? []), path]);
  }
  for (const paths of byInode.values()) {
    const [first] = paths.sort();
    for (const entry of paths.length > 1 ? paths.map((path) => entries.get(path)) : [])
      if (entry?.kind === "file") entry.link = first;
  }
}
