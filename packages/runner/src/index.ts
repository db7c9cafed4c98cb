export type {
  AttemptFiles,
  Exit,
  FileSecrets,
  FolderOwner,
  Host,
  Launch,
  Locations,
  LogFiles,
  OwnPlace,
  Records,
  Runner,
  StopReason,
} from "./attempt-context.ts";
export type { CacheStore } from "./cache/store.ts";
export { runLogFolder } from "./log-paths.ts";
export { createScriptRunner } from "./script/runner.ts";
