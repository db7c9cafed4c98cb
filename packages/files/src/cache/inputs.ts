import { createHash } from "node:crypto";
import { constants, type Stats } from "node:fs";
import { open } from "node:fs/promises";
import { join } from "node:path";
import { CHUNK_BYTES } from "../chunks.ts";
import { LONGEST_TICK_MS } from "../clock.ts";
import { batchesOf } from "../pack.ts";
import { bytesOf } from "../paths.ts";
import { namedIn } from "./names.ts";
import { type Found, type Stop, select, type Target, unlessGone } from "./select.ts";

async function list(targets: Target[], stop: Stop): Promise<Found> {
  const all: Found = new Map();
  for (const target of targets)
    for (const [path, stats] of await select(target, "followed", stop)) all.set(join(target.base, path), stats);
  return all;
}

/** The variables to look for in the files' bytes, and those that were found. */
interface Search {
  names: string[];
  named: Set<string>;
}

async function digestOf(path: string, stats: Stats, stop: Stop, search?: Search): Promise<string> {
  if (stats.isDirectory()) return "folder";
  // By now the path may be a pipe.
  const file = await open(bytesOf(path), constants.O_RDONLY | constants.O_NONBLOCK).catch(unlessGone);
  if (!file) return "gone";
  const hash = createHash("sha256");
  const buffer = Buffer.allocUnsafe(Math.min(CHUNK_BYTES, Math.max(stats.size, 4096)));
  const longest = Math.max(0, ...(search?.names ?? []).map(({ length }) => length));
  let tail = "";
  try {
    for (let { bytesRead } = await file.read(buffer); bytesRead > 0; { bytesRead } = await file.read(buffer)) {
      stop.throwIfAborted();
      hash.update(buffer.subarray(0, bytesRead));
      if (!search || longest === 0) continue;
      // A name may cross the edge of a read.
      const text = tail + buffer.toString("latin1", 0, bytesRead);
      for (const name of namedIn(text, search.names)) search.named.add(name);
      tail = text.slice(-longest);
    }
  } finally {
    await file.close();
  }
  return `${stats.mode & 0o100 ? "program" : "file"} ${hash.digest("hex")}`;
}

/** Gives a text for each path that stands for its kind, its bytes and its executable bit. */
async function digestsOf(files: Found, stop: Stop, search?: Search): Promise<Map<string, string>> {
  const digests = new Map<string, string>();
  for (const batch of batchesOf([...files], ([, { size }]) => size)) {
    const read = batch.map(async ([path, stats]) => ({ path, digest: await digestOf(path, stats, stop, search) }));
    for (const { path, digest } of await Promise.all(read)) digests.set(path, digest);
  }
  return digests;
}

/** The files that a step reads, as they were before it ran. Links are followed, and paths are absolute. */
export class InputFiles {
  readonly digests: Map<string, string>;
  /** The variables, of those that were looked for, which a file names. */
  readonly named: Set<string>;
  readonly #targets: Target[];
  readonly #before: Found;
  readonly #readAt: number;

  private constructor(
    targets: Target[],
    before: Found,
    digests: Map<string, string>,
    named: Set<string>,
    readAt: number,
  ) {
    this.digests = digests;
    this.named = named;
    this.#targets = targets;
    this.#before = before;
    this.#readAt = readAt;
  }

  static async read(targets: Target[], stop: Stop, names: string[] = []): Promise<InputFiles> {
    const readAt = Date.now();
    const files = await list(targets, stop);
    const named = new Set<string>();
    return new InputFiles(targets, files, await digestsOf(files, stop, { names, named }), named, readAt);
  }

  /** Returns a file that has changed, come or gone since, unless it is `expected` to. */
  async findChanged(expected: Set<string>, stop: Stop): Promise<string | undefined> {
    const now = await list(this.#targets, stop);
    const doubtful: Found = new Map();
    for (const path of new Set([...this.#before.keys(), ...now.keys()])) {
      const [before, after] = [this.#before.get(path), now.get(path)];
      if (expected.has(path) || !(before?.isFile() || after?.isFile())) continue;
      // A file that was changed and changed back has its old bytes, but the step may have read the others.
      if (!before || !after || before.mtimeMs !== after.mtimeMs) return path;
      // A file that had just been changed may have been rewritten within the same tick, which no `stat` shows.
      if (before.ctimeMs !== after.ctimeMs || before.ctimeMs > this.#readAt - LONGEST_TICK_MS)
        doubtful.set(path, after);
    }
    return [...(await digestsOf(doubtful, stop))].find(([path, digest]) => digest !== this.digests.get(path))?.[0];
  }
}
