import type { Engine } from "@millrace/engine";
import { BadChunk, type FileEntry, readContent, StoreAway } from "@millrace/files";
import { areaNames, Refusal } from "@millrace/model";
import { LRUCache } from "lru-cache";
import { entryAt, type RunFolder } from "./folder.ts";

export function findFile(folder: RunFolder, path: string): FileEntry {
  const entry = entryAt(folder, path);
  if (entry?.kind === "file") return entry;
  if (entry) throw new Refusal("not_found", "NOT_A_FILE", `"${path}" is a folder; name a file in it`);
  const link = folder.entries.get(path);
  if (link?.kind === "symlink")
    throw new Refusal("not_found", "NOT_A_FILE", `"${path}" is a link to ${link.target}, which is not a stored file`);
  const why = folder.note ? `: ${folder.note}` : ` in the run's ${areaNames[folder.area]}`;
  throw new Refusal("not_found", "FILE_NOT_FOUND", `there is no file "${path}"${why}`);
}

/** Thousands of small files share one chunk, which a download of their folder would otherwise fetch for each. */
const sharedChunks = new LRUCache<string, Buffer>({ max: 8, ttl: 2000, ttlAutopurge: true });

/** Yields a file's bytes from `start` up to `end`, with secrets masked. */
export async function* readFile(engine: Engine, file: FileEntry, start?: number, end?: number): AsyncGenerator<Buffer> {
  const getChunk = async (hash: string): Promise<Buffer> => {
    const known = sharedChunks.get(hash);
    const chunk = known ?? (await engine.files.getChunk(hash));
    if (!known && chunk.length > file.size) sharedChunks.set(hash, chunk);
    return chunk;
  };
  try {
    yield* readContent(file, getChunk, start, end);
  } catch (error) {
    if (error instanceof BadChunk) throw new Refusal("internal", "BAD_CHUNK", error.message);
    if (error instanceof StoreAway) throw new Refusal("unavailable", "STORE_UNAVAILABLE", error.message);
    throw error;
  }
}
