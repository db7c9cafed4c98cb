import type { Json, JsonObject } from "./json.ts";

/** What decides whether an earlier result of a step is used again, and which files belong to that result. */
export interface StepCache {
  key: string[];
  /**
   * These two are globs, which start at the step's folder. A build step adds its declared files, which may be anywhere:
   * each is an absolute, escaped glob, or one reference whose value is a literal absolute path.
   */
  inputs: string[];
  outputs: string[];
  ttlMs?: number;
}

export const DEFAULT_CACHE_TTL_MS: number = 30 * 86_400_000;

/** What a script has posted about its own step. */
export interface Posted {
  fields?: JsonObject;
  postedOutput?: Json;
  postedError?: Json;
}
