export {
  type CachedResult,
  type CachedValues,
  type CacheEntry,
  type CacheFacts,
  type CacheHit,
  chunksOfResult,
  type RunPath,
  type StoredOutput,
} from "./entry.ts";
export { InputFiles } from "./inputs.ts";
export { namedIn } from "./names.ts";
export { OutputFiles, type OutputRules } from "./outputs.ts";
export { checkRestorable, relocated, restoreFiles, runIdMark } from "./restore.ts";
export { escapeGlob, type Stop, targetsOf } from "./select.ts";
export { readTranscript, Transcript } from "./transcript.ts";
