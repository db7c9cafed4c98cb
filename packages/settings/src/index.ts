export type { AccessSettings } from "./access.ts";
export { type ConfigFile, ignoredKeys, loginAskedFor } from "./config-file.ts";
export { type Audience, flagOf, variableOf } from "./declaration.ts";
export { resolveSettings, withoutCredentials } from "./resolve.ts";
export { describeSettings, type Settings } from "./settings.ts";
export { DEFAULT_SLOTS } from "./worker.ts";
