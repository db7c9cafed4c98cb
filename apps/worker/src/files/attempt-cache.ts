import type { CopyLimits, FileSecret } from "@millrace/files";
import type { CacheEntry } from "@millrace/files/cache";
import type { Claim, Posted } from "@millrace/model";
import type { CacheStore } from "@millrace/runner";
import type { WorkerOptions } from "../worker.ts";
import type { FilesOfAttempt } from "./attempt-files.ts";

/** What one attempt asks of the cache, and what it leaves for it. */
export class CacheOfAttempt implements CacheStore {
  /** It is to commit with the attempt's result. */
  entry: CacheEntry | undefined;
  lookup: "hit" | "miss" | undefined;
  readonly #options: WorkerOptions;
  readonly #claim: Claim;
  readonly #files: FilesOfAttempt;

  constructor(options: WorkerOptions, claim: Claim, files: FilesOfAttempt) {
    this.#options = options;
    this.#claim = claim;
    this.#files = files;
  }

  get limits(): CopyLimits {
    const { maxCacheBytes, maxWorkspaceFiles } = this.#options.settings.files;
    return { maxBytes: maxCacheBytes, maxFiles: maxWorkspaceFiles };
  }

  keyedHash(text: string): string {
    return this.#files.keyedHash(text);
  }

  secrets(): FileSecret[] {
    return this.#files.secrets();
  }

  readonly putChunk: CacheStore["putChunk"] = (hash, data) => this.#files.putChunk(hash, data);

  readonly getChunk: CacheStore["getChunk"] = (hash) => this.#files.getChunk(hash);

  find(key: string, ttlMs: number): ReturnType<CacheStore["find"]> {
    return this.#files.waiting(() => this.#options.engine.cache.find(this.#claim, key, ttlMs));
  }

  latest(): ReturnType<CacheStore["latest"]> {
    return this.#files.waiting(() => this.#options.engine.cache.latest(this.#claim));
  }

  recentOutputs(): ReturnType<CacheStore["recentOutputs"]> {
    return this.#files.waiting(() => this.#options.engine.cache.recentOutputs(this.#claim));
  }

  async posted(): Promise<Posted> {
    const { run, step } = this.#claim;
    const row = await this.#files.waiting(() => this.#options.engine.steps.get(run.id, step.key));
    return {
      fields: row.fields ?? undefined,
      postedOutput: row.postedOutput ?? undefined,
      postedError: row.postedError ?? undefined,
    };
  }

  keep(entry: CacheEntry): void {
    this.entry = entry;
  }

  count(lookup: "hit" | "miss"): void {
    this.lookup = lookup;
  }
}
