import type { FileChange } from "@millrace/files";
import type { CachedResult, CacheFacts } from "@millrace/files/cache";
import type { Area } from "@millrace/model";
import { bigint, boolean, integer, uuid } from "drizzle-orm/pg-core";
import { bytes, json, text, time } from "../store/columns.ts";
import { millrace } from "../store/schema.ts";

/** A run's workspace or its artifacts. A folder that has never held anything has no row. */
export const folders = millrace.table("folders", {
  runId: uuid("run_id").notNull(),
  area: text("area").$type<Area>().notNull(),
  /** It rises with every commit, and guards the next. */
  version: integer("version").notNull(),
  /** The checkpoints before this version are no longer kept. */
  base: integer("base").notNull(),
  /** The files of a folder that is `local` could not be stored, and the copy of a `dropped` one has had its time. */
  state: text("state").$type<"stored" | "local" | "dropped">().notNull(),
  paths: integer("paths").notNull(),
  /** Where the last commit came from, and so where all of the files are. */
  disk: text("disk"),
  workerName: text("worker_name"),
  /** Why it is local. */
  reason: text("reason"),
});

/** What one commit changed in a folder. */
export const checkpoints = millrace.table("checkpoints", {
  id: uuid("id").primaryKey(),
  runId: uuid("run_id").notNull(),
  area: text("area").$type<Area>().notNull(),
  version: integer("version").notNull(),
  /** By it a worker knows a commit of its own whose answer was lost. */
  writer: uuid("writer"),
  /** The size of `changes`, which counts towards the store's bound. */
  bytes: integer("bytes").notNull(),
  changes: json("changes").$type<FileChange[]>().notNull(),
});

export const chunks = millrace.table("chunks", {
  hash: text("hash").primaryKey(),
  /** Its hash and a random ending. A chunk that is stored again gets a new name, which no late removal can hit. */
  name: text("name").notNull(),
  bytes: integer("bytes").notNull(),
  /** The next worker that has these bytes stores them again. */
  isDamaged: boolean("is_damaged").notNull(),
});

/** The store, unless there is an external one. */
export const chunkData = millrace.table("chunk_data", {
  name: text("name").primaryKey(),
  data: bytes("data").notNull(),
});

/** The result of a step's success, for later runs of its flow. */
export const cacheEntries = millrace.table("cache_entries", {
  id: uuid("id").primaryKey(),
  flowId: text("flow_id").notNull(),
  stepKey: text("step_key").notNull(),
  /** The keyed hash of its facts. */
  key: text("key").notNull(),
  runId: uuid("run_id").notNull(),
  facts: json("facts").$type<CacheFacts>().notNull(),
  result: json("result").$type<CachedResult>().notNull(),
  /** The size of the two above, which counts towards the store's bound. */
  bytes: integer("bytes").notNull(),
  /** The size of its chunks, shared or not. With `bytes` it counts towards the cache's bound. */
  chunkBytes: bigint("chunk_bytes", { mode: "number" }).notNull(),
  createdAt: time("created_at").notNull(),
  usedAt: time("used_at").notNull(),
  expiresAt: time("expires_at").notNull(),
});

/** What keeps a chunk: a checkpoint or a cache entry that refers to it, or a running attempt that is about to. */
export const chunkUses = millrace.table("chunk_uses", {
  hash: text("hash").notNull(),
  checkpointId: uuid("checkpoint_id"),
  attemptId: uuid("attempt_id"),
  cacheId: uuid("cache_id"),
});

/** What is still to be removed from the external store. */
export const removedChunks = millrace.table("removed_chunks", {
  name: text("name").primaryKey(),
  dueAt: time("due_at").notNull(),
  isRepeat: boolean("is_repeat").notNull(),
});

/** Changes to the store's size, written by triggers, so that the total needs no scan of the chunks. */
export const storedBytes = millrace.table("stored_bytes", { bytes: bigint("bytes", { mode: "number" }).notNull() });

/** The folders in which workers keep runs' files. By them a worker knows another's path in an output. */
export const runRoots = millrace.table("run_roots", {
  path: text("path").primaryKey(),
  seenAt: time("seen_at").notNull(),
});

export type FolderRow = typeof folders.$inferSelect;
