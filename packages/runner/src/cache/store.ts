import type { CopyLimits, FileSecret, GetChunk, PutChunk } from "@millrace/files";
import type { CacheEntry, CacheHit, StoredOutput } from "@millrace/files/cache";
import type { Posted } from "@millrace/model";

/** An attempt's access to the cached results of its step. Its calls wait while the database or the store is away. */
export interface CacheStore {
  /** These bound the files of one entry. */
  limits: CopyLimits;
  keyedHash(text: string): string;
  secrets(): FileSecret[];
  putChunk: PutChunk;
  getChunk: GetChunk;
  /** Returns the entry with this key, unless it is older than `ttlMs`. Its chunks then last as long as the attempt. */
  find(key: string, ttlMs: number): Promise<CacheHit | undefined>;
  /** Returns the entry that was made or used last. */
  latest(): Promise<Pick<CacheEntry, "key" | "facts"> | undefined>;
  /** Returns the outputs of the entries that were made or used last. */
  recentOutputs(): Promise<StoredOutput[]>;
  /** Returns what the step's script has posted so far. */
  posted(): Promise<Posted>;
  /** The entry commits with the attempt's result, if that is a success. */
  keep(entry: CacheEntry): void;
  count(lookup: "hit" | "miss"): void;
}
