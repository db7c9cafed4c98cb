import { isJsonObject, type Json, type JsonObject } from "@millrace/model/json";

/** A parsed `config.yaml` or `admin.yaml`. */
export interface ConfigFile {
  path: string;
  values: JsonObject;
}

/** Keys match whatever their letter case, in camel case or snake case. */
export function plainKey(key: string): string {
  return key.replaceAll("_", "").toLowerCase();
}

/** The value under a dotted key. */
export function valueAt(values: JsonObject, dotted: string): Json | undefined {
  let value: Json | undefined = values;
  for (const part of dotted.split(".")) {
    value = isJsonObject(value)
      ? Object.entries(value).find(([key]) => plainKey(key) === plainKey(part))?.[1]
      : undefined;
  }
  return value ?? undefined;
}

function pairOf(entry: Json): string {
  if (!isJsonObject(entry)) return String(entry);
  return `${valueAt(entry, "name")}=${valueAt(entry, "maxConcurrency") ?? valueAt(entry, "maxActiveRuns") ?? 1}`;
}

/** A value as a variable would spell it: maps, and lists of queues, become `k=v,k=v`. */
export function asText(value: Json): string {
  if (Array.isArray(value)) return value.map(pairOf).join(",");
  if (isJsonObject(value))
    return Object.entries(value)
      .map(([key, entry]) => `${key}=${entry}`)
      .join(",");
  return String(value);
}
