import { isUtf8 } from "node:buffer";
import { chmod, mkdir, readFile, realpath, writeFile } from "node:fs/promises";
import { UserError } from "@millrace/model";
import type { GetChunk } from "../chunks.ts";
import { LONGEST_TICK_MS } from "../clock.ts";
import { chunksOf, type Entry, type FileChange } from "../entry.ts";
import { onDisk } from "../paths.ts";
import type { FileSecret } from "../secrets.ts";
import { unpack } from "../unpack.ts";

// Puts a cached result's files back for a later run.

const MAX_TEXT_BYTES = 32 * 1024 * 1024;
const MAX_HELD_BYTES = 64 * 1024 * 1024;
const RUN_ID = "run id";

/** Packing notes where a secret stands. A run's id is passed off as one, to learn which files may name its folders. */
export function runIdMark(id: string): FileSecret {
  return { label: RUN_ID, check: id, bytes: Buffer.from(id) };
}

export interface RestoreOptions {
  getChunk: GetChunk;
  secrets: FileSecret[];
  /** Gives a text with the paths of the run that made it as they are in this one. */
  relocate(text: string): string;
  /** Whether a path without a run's id in it has moved, so that any text file may need `relocate`. */
  relocatesAll?: boolean;
  /** Files that were written after this time get the present time, as they would if the step ran. */
  startedAt: number;
}

function secretOf(place: Omit<FileSecret, "bytes">, secrets: FileSecret[]): Buffer | undefined {
  return place.label === RUN_ID ? Buffer.from(place.check) : secrets.find(({ check }) => check === place.check)?.bytes;
}

/** Throws unless all of these can be written, so that a step never runs over half of a result. It keeps some chunks. */
export async function checkRestorable(changes: FileChange[], { getChunk, secrets }: RestoreOptions): Promise<GetChunk> {
  for (const [path, entry] of changes) {
    if (entry?.kind === "file" && entry.secrets?.some((place) => !secretOf(place, secrets)))
      throw new UserError(`${path} holds a secret that this run does not have`);
  }
  const held = new Map<string, Buffer>();
  const hashes = chunksOf(changes);
  const faults: unknown[] = [];
  let bytes = 0;
  const check = async (): Promise<void> => {
    for (let hash = hashes.pop(); hash !== undefined; hash = hashes.pop()) {
      // It goes on past a damaged chunk, since only one that has been found damaged is stored again.
      const data = await getChunk(hash).catch((error: unknown) => void faults.push(error));
      bytes += data?.length ?? 0;
      if (data && bytes <= MAX_HELD_BYTES) held.set(hash, data);
    }
  };
  await Promise.all([check(), check(), check()]);
  if (faults.length > 0) throw faults[0];
  return async (hash) => held.get(hash) ?? getChunk(hash);
}

/** Bytes that are not text stay as they are, since a path of another length would break their format. */
export function relocated(data: Buffer, relocate: RestoreOptions["relocate"]): Buffer {
  return isUtf8(data) && !data.includes(0) ? Buffer.from(relocate(data.toString())) : data;
}

async function relocateFile(path: string | Buffer, mode: number, { relocate }: RestoreOptions): Promise<void> {
  await chmod(path, 0o600);
  const data = await readFile(path);
  const moved = relocated(data, relocate);
  if (!moved.equals(data)) await writeFile(path, moved);
  await chmod(path, mode);
}

export async function restoreFiles(base: string, changes: FileChange[], options: RestoreOptions): Promise<void> {
  if (changes.length === 0) return;
  const { getChunk, secrets, relocate, startedAt } = options;
  await mkdir(base, { recursive: true });
  const root = await realpath(base);
  const now = Date.now();
  // A file system's clock may lag by a tick.
  const dated = (entry: Entry): Entry =>
    entry.mtimeMs > startedAt - LONGEST_TICK_MS ? { ...entry, mtimeMs: now } : entry;
  await unpack(
    root,
    changes.map(([path, entry]): FileChange => [path, entry && dated(entry)]),
    { getChunk, readSecret: async (place) => secretOf(place, secrets), localTarget: async (text) => relocate(text) },
  );
  for (const [path, entry] of changes) {
    if (entry?.kind !== "file" || entry.size > MAX_TEXT_BYTES) continue;
    if (options.relocatesAll || entry.secrets?.some(({ label }) => label === RUN_ID))
      await relocateFile(onDisk(root, path), entry.mode, options);
  }
}
