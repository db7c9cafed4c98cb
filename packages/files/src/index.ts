export { compressChunk, expandChunk, type GetChunk, type PutChunk, readContent } from "./chunks.ts";
export { Copy, type CopyLimits, type SyncOptions, type Unsaved, type Update } from "./copy.ts";
export { chunksOf, type Entry, entriesAfter, type FileChange, type FileEntry } from "./entry.ts";
export { BadChunk, Conflict, NotStorable, StoreAway } from "./errors.ts";
export type { FileSecret } from "./secrets.ts";
export { type ExternalStore, openStore, prepareStore, type Store } from "./stores/store.ts";
export type { UnpackOptions } from "./unpack.ts";
