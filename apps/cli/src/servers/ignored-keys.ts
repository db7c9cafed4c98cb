import { findRootKey } from "@millrace/flows/yaml/base";
import { type ConfigFile, ignoredKeys } from "@millrace/settings/config-file";
import { describeSettings } from "@millrace/settings/settings";
import type { Log } from "@millrace/telemetry/log";

/** A misspelt key must not pass for a setting that is in force. Keys of flows may be there as their defaults. */
export function noteIgnoredKeys(files: ConfigFile[], log: Log): void {
  for (const file of files) {
    const keys = ignoredKeys(file, describeSettings()).filter((key) => !findRootKey(key));
    if (keys.length > 0) log.warn({ file: file.path }, `these keys have no effect in Millrace: ${keys.join(", ")}`);
  }
}
