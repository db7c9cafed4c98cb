import type { Stats } from "node:fs";
import type { Limits, SourceFile } from "@millrace/model";
import { LRUCache } from "lru-cache";
import { loadFile, stampOf } from "./files.ts";
import type { Problem } from "./problem.ts";

const MAX_CHARACTERS = 32 * 1024 * 1024;
/** What a file's reading takes up however short it is. It bounds the number of files, at about 16,000. */
const OVERHEAD_CHARACTERS = 2048;

/**
 * Gives the same object for as long as a file's text is the same, so that whatever is made of the file can be kept in a
 * WeakMap. It goes by `stat`, since network volumes send no change events.
 */
export class FileCache {
  readonly #limits: Limits;
  readonly #files = new LRUCache<string, { stamp: string | undefined; file: SourceFile }>({
    maxSize: MAX_CHARACTERS,
    sizeCalculation: ({ file }) => file.text.length + OVERHEAD_CHARACTERS,
  });

  constructor(limits: Limits) {
    this.#limits = limits;
  }

  async load(path: string, stats: Stats | undefined): Promise<SourceFile | Problem> {
    const stamp = stampOf(stats);
    const known = this.#files.get(path);
    if (stamp !== undefined && known?.stamp === stamp) return known.file;
    const loaded = await loadFile(path, this.#limits);
    if (!("text" in loaded)) return loaded;
    const file = known?.file.text === loaded.text ? known.file : loaded;
    this.#files.set(path, { stamp, file });
    return file;
  }
}
