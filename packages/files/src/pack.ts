import { constants } from "node:fs";
import { type FileHandle, open, readlink } from "node:fs/promises";
import { codeOf, messageOf } from "@millrace/model";
import { CHUNK_BYTES, hashOf, type PutChunk } from "./chunks.ts";
import { type Entry, type FileContent, type Part, partsOf } from "./entry.ts";
import { NotStorable } from "./errors.ts";
import { gitIndexDigest } from "./git-index.ts";
import { readWindow } from "./handles.ts";
import { nameOf, onDisk } from "./paths.ts";
import { type FileSecret, SecretMasker } from "./secrets.ts";
import { isGone, kindOf, type Stat } from "./stat.ts";

// Reads files into entries, and their bytes into chunks.

/** Smaller files share a chunk, or a `node_modules` would cost a request to S3 for each. */
const SMALL_BYTES = CHUNK_BYTES / 8;
const READS_AT_ONCE = 32;
const PUTS_AT_ONCE = 4;

export interface Source {
  path: string;
  stat: Stat;
  /** What is stored of the path already. Its chunks are not put again. */
  earlier?: Entry;
}

export interface PackOptions {
  /** Without it, the entries serve only for comparing. */
  putChunk?: PutChunk;
  secrets: FileSecret[];
}

interface Read {
  entry: Entry | null;
  /** The bytes of a small file, which has no part yet. */
  unpacked?: Buffer;
}

/** Yields a file's masked bytes, a chunk at a time. A neighbour may be writing to it, so it reads `size` bytes at most. */
async function* piecesOf(file: FileHandle, size: number, masker: SecretMasker): AsyncGenerator<Buffer> {
  const windowAt = (start: number): Promise<Buffer> =>
    readWindow(file, Math.max(0, start - masker.margin), Math.min(size, start + CHUNK_BYTES + masker.margin));
  let next = size > 0 ? windowAt(0) : undefined;
  for (let start = 0; next; start += CHUNK_BYTES) {
    const window: Buffer = await next;
    const position = Math.max(0, start - masker.margin);
    const piece = window.subarray(start - position, start - position + CHUNK_BYTES);
    next = piece.length === CHUNK_BYTES && start + CHUNK_BYTES < size ? windowAt(start + CHUNK_BYTES) : undefined;
    next?.catch(() => {});
    masker.mask(window, position, start, start + CHUNK_BYTES);
    if (piece.length > 0) yield piece;
  }
}

class Packer {
  readonly #root: string;
  readonly #options: PackOptions;
  readonly #puts: Promise<void>[] = [];
  readonly #alreadyPut = new Set<string>();
  #shared: { pieces: Buffer[]; parts: Part[]; bytes: number } = { pieces: [], parts: [], bytes: 0 };

  constructor(root: string, options: PackOptions) {
    this.#root = root;
    this.#options = options;
  }

  async #put(hash: string, data: Buffer): Promise<void> {
    const { putChunk } = this.#options;
    if (!putChunk || this.#alreadyPut.has(hash)) return;
    this.#alreadyPut.add(hash);
    const put = putChunk(hash, data);
    // Its failure is thrown when its turn comes.
    put.catch(() => {});
    if (this.#puts.push(put) >= PUTS_AT_ONCE) await this.#puts.shift();
  }

  async #readContent(file: FileHandle, { path, stat, earlier }: Source): Promise<[FileContent, Buffer | undefined]> {
    const masker = new SecretMasker(path, this.#options.secrets);
    const stored = new Set(partsOf(earlier).map(([hash]) => hash));
    const parts: Part[] = [];
    let unpacked: Buffer | undefined;
    let gitIndex: string | undefined;
    for await (const piece of piecesOf(file, stat.size, masker)) {
      const hash = hashOf(piece);
      parts.push([hash, 0, piece.length]);
      if (stat.size <= CHUNK_BYTES) gitIndex = gitIndexDigest(path, piece);
      if (stat.size < SMALL_BYTES) unpacked = piece;
      else if (!stored.has(hash)) await this.#put(hash, piece);
    }
    const secrets = masker.places();
    const digest = hashOf(JSON.stringify([parts, secrets?.map(({ check, offsets }) => [check, offsets])])).slice(0, 32);
    const size = parts.reduce((sum, [, , length]) => sum + length, 0);
    if (earlier?.kind === "file" && earlier.digest === digest)
      return [{ size, digest, parts: earlier.parts, secrets, gitIndex }, undefined];
    return [{ size, digest, parts, secrets, gitIndex }, unpacked];
  }

  async #readEntry(source: Source): Promise<Read> {
    const { mode, mtimeMs } = source.stat;
    const path = onDisk(this.#root, source.path);
    const kind = kindOf(source.stat);
    if (kind === undefined) return { entry: null };
    if (kind === "folder") return { entry: { kind, mode: mode & 0o7777, mtimeMs } };
    if (kind === "symlink") return { entry: { kind, target: nameOf(await readlink(path, "buffer")), mtimeMs } };
    // By now the path may be a link or a pipe.
    const file = await open(path, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK);
    try {
      const [content, unpacked] = await this.#readContent(file, source);
      // A file is restored under the worker's user, whose rights a set-user-id bit would hand out.
      return { entry: { kind, mode: mode & 0o777, mtimeMs, ...content }, unpacked };
    } finally {
      await file.close();
    }
  }

  read(source: Source): Promise<Read> {
    return this.#readEntry(source).catch((error: unknown) => {
      if (isGone(error) || codeOf(error) === "EINVAL") return { entry: null };
      if (!/^E(ACCES|PERM|NAMETOOLONG|IO)$/.test(codeOf(error) ?? "")) throw error;
      throw new NotStorable(`${source.path} cannot be read (${messageOf(error)}); make it readable, or exclude it`);
    });
  }

  /** The part gets its hash once the chunk that it shares is full. */
  async share(part: Part, piece: Buffer): Promise<void> {
    if (this.#shared.bytes + piece.length > CHUNK_BYTES) await this.#putShared();
    part[1] = this.#shared.bytes;
    this.#shared.parts.push(part);
    this.#shared.pieces.push(piece);
    this.#shared.bytes += piece.length;
  }

  async #putShared(): Promise<void> {
    const { pieces, parts } = this.#shared;
    this.#shared = { pieces: [], parts: [], bytes: 0 };
    if (parts.length === 0) return;
    const data = Buffer.concat(pieces);
    const hash = hashOf(data);
    for (const part of parts) part[0] = hash;
    await this.#put(hash, data);
  }

  async finish(): Promise<void> {
    await this.#putShared();
    await Promise.all(this.#puts);
  }
}

/** Small files are read together, and a large one alone, which bounds the memory. */
export function batchesOf<Item>(items: Item[], sizeOf: (item: Item) => number): Item[][] {
  const batches: Item[][] = [];
  let room = 0;
  for (const item of items) {
    const weight = sizeOf(item) < SMALL_BYTES ? 1 : READS_AT_ONCE;
    if (weight > room) {
      batches.push([]);
      room = READS_AT_ONCE;
    }
    batches.at(-1)?.push(item);
    room -= weight;
  }
  return batches;
}

/** Returns the entry of each source, or null for one that has gone since. By then all chunks have been put. */
export async function pack(root: string, sources: Source[], options: PackOptions): Promise<Map<string, Entry | null>> {
  const packer = new Packer(root, options);
  const entries = new Map<string, Entry | null>();
  for (const batch of batchesOf(sources, ({ stat }) => stat.size)) {
    const reads = await Promise.all(
      batch.map(async (source) => ({ path: source.path, ...(await packer.read(source)) })),
    );
    // The order is the sources', so that the same files make the same chunks.
    for (const { path, entry, unpacked } of reads) {
      const [part] = partsOf(entry);
      if (part && unpacked) await packer.share(part, unpacked);
      entries.set(path, entry);
    }
  }
  await packer.finish();
  return entries;
}
