export type { Exit, Host, Launch, LogFiles, Records, Runner, StopReason } from "./attempt-context.ts";
export { runLogFolder } from "./log-paths.ts";
export { createScriptRunner } from "./script/runner.ts";
