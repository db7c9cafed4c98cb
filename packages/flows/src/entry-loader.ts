import type { Stats } from "node:fs";
import { join, resolve } from "node:path";
import type { SourceFile } from "@millrace/model";
import type { FlowEntry, FlowsOptions } from "./entry.ts";
import { FileCache } from "./file-cache.ts";
import { statOf } from "./files.ts";
import type { Problem } from "./problem.ts";
import { type Manifest, readManifest, scriptEntry } from "./script/read.ts";
import { freezeText, unreadableEntry } from "./source.ts";
import { configAsBase } from "./yaml/base.ts";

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
