// What is recorded of a folder's contents. These shapes are stored, so they may only gain optional members.

/** A stretch of a chunk. Small files share a chunk, and a large one has whole chunks. */
export type Part = [hash: string, offset: number, length: number];

/** Where a secret stood in a file. The stored bytes have asterisks there. */
export interface SecretPlaces {
  /** It tells a worker where to read the secret again. */
  label: string;
  /** A keyed hash of the secret, by which a changed one is noticed. */
  check: string;
  length: number;
  offsets: number[];
}

export interface FileContent {
  size: number;
  /** Equal for files with equal bytes, however they are split into parts. */
  digest: string;
  parts: Part[];
  secrets?: SecretPlaces[];
  /** Equal for two index files of Git's that say the same. */
  gitIndex?: string;
}

export interface FileEntry extends FileContent {
  kind: "file";
  mode: number;
  mtimeMs: number;
  /** Files that are hard links to each other have the path of the first of them here. */
  link?: string;
  /** It rises when the path gets another file, as by a rename, and not when its file is written to. */
  generation?: number;
}

export type Entry =
  FileEntry | { kind: "folder"; mode: number; mtimeMs: number } | { kind: "symlink"; target: string; mtimeMs: number };

/** Paths are relative, and the empty one is the folder itself. Null removes a path. */
export type FileChange = [path: string, entry: Entry | null];

/** Equal for two entries that a program which ignores times and modes would find alike. */
export function fingerprintOf(entry: Entry | null | undefined): string | undefined {
  if (entry?.kind === "file") return entry.digest;
  return entry?.kind === "symlink" ? `link ${entry.target}` : entry?.kind;
}

export function hasSameBytes(a: Entry | null, b: Entry | null): boolean {
  return fingerprintOf(a) === fingerprintOf(b);
}

export function linkOf(entry: Entry | null): string | undefined {
  return entry?.kind === "file" ? entry.link : undefined;
}

/** Whether the two differ in their times and hard links at most. */
export function isAlike(a: Entry | null, b: Entry | null): boolean {
  const modeOf = (entry: Entry | null): number | undefined => (entry && "mode" in entry ? entry.mode : undefined);
  return hasSameBytes(a, b) && modeOf(a) === modeOf(b);
}

export function isSame(a: Entry | null, b: Entry | null): boolean {
  // A restored time loses what is below a microsecond.
  return isAlike(a, b) && Math.abs((a?.mtimeMs ?? 0) - (b?.mtimeMs ?? 0)) < 0.002;
}

export function partsOf(entry: Entry | null | undefined): Part[] {
  return entry?.kind === "file" ? entry.parts : [];
}

/** The hashes of the chunks that these changes refer to. */
export function chunksOf(changes: FileChange[]): string[] {
  const hashes = new Set<string>();
  for (const [, entry] of changes) for (const [hash] of partsOf(entry)) hashes.add(hash);
  return [...hashes];
}

/** What a folder holds after these changes. */
export function entriesAfter(changes: FileChange[]): Map<string, Entry> {
  const entries = new Map<string, Entry>();
  for (const [path, entry] of changes) {
    if (entry) entries.set(path, entry);
    else entries.delete(path);
  }
  return entries;
}
