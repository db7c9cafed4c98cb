export {
  type CachedResult,
  type CachedValues,
  type CacheEntry,
  type CacheFacts,
  type CacheHit,
  chunksOfResult,
  type RunPath,
} from "./entry.ts";
export { InputFiles } from "./inputs.ts";
export { checkRestorable, planRestore, restoreFiles, runIdMark, storeOutput } from "./outputs.ts";
export { escapeGlob, type Found, type Stop, select, type Target, targetsOf } from "./select.ts";
export { readTranscript, Transcript } from "./transcript.ts";
