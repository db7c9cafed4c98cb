import type { Posted, StepOutputs } from "@millrace/model";
import { chunksOf, type FileChange } from "../entry.ts";

// What the cache keeps of a step's success. These shapes are stored, so they may only gain optional members.

/** A keyed hash of each thing that a result depends on, under the words by which a message names it. */
export type CacheFacts = Record<string, string>;

/** A path that differs from run to run, such as the workspace, under a name that does not. */
export type RunPath = [name: string, path: string];

/** What lay at one of a step's outputs when it ended. Null stands for a path that the step removed. */
export interface StoredOutput {
  changes: FileChange[];
  /** The step found these files there, and left them as they were. */
  untouched: string[];
  /** The fingerprint of each path that was there before the step ran. */
  before?: [path: string, fingerprint: string][];
  /** These files kept their earlier bytes, and gained more. */
  appended?: string[];
}

/** A secret in these is a mark that holds its keyed hash. */
export interface CachedValues {
  outputs?: StepOutputs;
  posted?: Posted;
}

export interface CachedResult {
  files: StoredOutput[];
  /** What the step printed. */
  streams: FileChange[];
  values: CachedValues;
  paths: RunPath[];
  /** When the step began, by its worker's clock. */
  startedAt: number;
}

export interface CacheEntry {
  key: string;
  facts: CacheFacts;
  ttlMs: number;
  result: CachedResult;
}

/** An entry that was found, and the run that made it. */
export interface CacheHit {
  runId: string;
  result: CachedResult;
}

export function chunksOfResult({ files, streams }: CachedResult): string[] {
  return chunksOf([...files.flatMap(({ changes }) => changes), ...streams]);
}
