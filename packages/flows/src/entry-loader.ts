import type { Stats } from "node:fs";
import { join, resolve } from "node:path";
import type { Limits, SourceFile } from "@millrace/model";
import { LRUCache } from "lru-cache";
import type { FlowEntry, FlowsOptions, Problem } from "./entry.ts";
import { loadFile, stampOf, statOf } from "./files.ts";
import { type Manifest, readManifest, scriptEntry } from "./script/read.ts";
import { freezeText, unreadableEntry } from "./source.ts";
import { configAsBase } from "./yaml/base.ts";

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

export type Base = SourceFile | Problem | undefined;

/** Turns paths into entries, and keeps each reading for as long as its file and the base stay the same. */
export class EntryLoader {
  readonly #options: FlowsOptions;
  readonly #files: FileCache;
  readonly #entries = new WeakMap<SourceFile, { base: Base; entry: FlowEntry }>();
  readonly #manifests = new WeakMap<SourceFile, Manifest>();
  #config: { file: SourceFile; base: Base } | undefined;

  constructor(options: FlowsOptions) {
    this.#options = options;
    this.#files = new FileCache(options.limits);
  }

  async base(): Promise<Base> {
    const base = await this.#loadIfThere(resolve(this.#options.baseFile));
    if (base) return base;
    const file = await this.#loadIfThere(resolve(this.#options.configFile));
    if (!file || !("text" in file)) return file;
    if (this.#config?.file !== file) this.#config = { file, base: configAsBase(file, this.#options.limits) };
    return this.#config.base;
  }

  async declared(path: string, stats: Stats | undefined, base: Base): Promise<FlowEntry> {
    const file = await this.#files.load(path, stats);
    return "text" in file ? this.declaredText(file, base) : unreadableEntry(path, file);
  }

  declaredText(file: SourceFile, base: Base): FlowEntry {
    if (base && !("text" in base)) return unreadableEntry(file.path, base);
    const known = this.#entries.get(file);
    if (known && known.base === base) return known.entry;
    const { entry, dependsOnOtherFiles } = freezeText(file, base, this.#options);
    if (!dependsOnOtherFiles) this.#entries.set(file, { base, entry });
    return entry;
  }

  async script(folder: string): Promise<FlowEntry> {
    const file = await this.#loadIfThere(join(folder, "flow.yaml"));
    if (!file || !("text" in file)) return scriptEntry(folder, readManifest(file, this.#options.limits));
    const manifest = this.#manifests.get(file) ?? readManifest(file, this.#options.limits);
    this.#manifests.set(file, manifest);
    return scriptEntry(folder, manifest);
  }

  async #loadIfThere(path: string): Promise<SourceFile | Problem | undefined> {
    const stats = await statOf(path);
    return stats && this.#files.load(path, stats);
  }
}
