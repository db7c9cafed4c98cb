import { isJsonObject, type Json, type JsonObject } from "@millrace/model";
import type { Declaration } from "./declaration.ts";
import { toggle } from "./parsers.ts";

/** A parsed `config.yaml` or `admin.yaml`. */
export interface ConfigFile {
  path: string;
  values: JsonObject;
}

/** Keys match whatever their letter case, in camel case or snake case. */
function plainKey(key: string): string {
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

/** The file with the highest precedence that has the key wins. */
function find(files: ConfigFile[], key: string): { text: string; where: string } | undefined {
  const file = files.find(({ values }) => valueAt(values, key));
  return file && { text: asText(valueAt(file.values, key) ?? ""), where: `${key} in ${file.path}` };
}

export function isOn(files: ConfigFile[], key: string): boolean {
  return toggle.parse(find(files, key)?.text ?? "", "") === true;
}

export interface AskedLogin {
  where: string;
  /** This is true for a kind of login that Millrace does not have. */
  isForeign: boolean;
}

/** Finds where Dagu's settings ask for a login, which must never be dropped silently. */
export function loginAskedFor(files: ConfigFile[], env: Record<string, string | undefined>): AskedLogin | undefined {
  const setting = (variable: string, key: string): ReturnType<typeof find> =>
    env[variable] ? { text: env[variable], where: variable } : find(files, key);
  const mode = setting("DAGU_AUTH_MODE", "auth.mode");
  if (mode && mode.text !== "none") return { where: `${mode.where} (${mode.text})`, isForeign: mode.text !== "basic" };
  const oidc = setting("DAGU_AUTH_OIDC_CLIENT_ID", "auth.oidc.clientId");
  if (oidc) return { where: oidc.where, isForeign: true };
  const switches = [setting("DAGU_IS_BASICAUTH", "isBasicAuth"), setting("DAGU_IS_AUTHTOKEN", "isAuthToken")];
  const on = switches.find((each) => toggle.parse(each?.text ?? "", ""));
  return on && { where: on.where, isForeign: false };
}

const LOGIN_KEYS = ["auth.mode", "isBasicAuth", "isAuthToken"];

/** The dotted keys of a file that no setting reads. */
export function ignoredKeys({ values }: ConfigFile, settings: Declaration[]): string[] {
  const keys = settings.flatMap(({ name, keys = [], switchedKeys = {} }) => [
    name,
    ...keys,
    ...Object.keys(switchedKeys),
  ]);
  const known = [...keys, ...LOGIN_KEYS].map(plainKey);
  const walk = (map: JsonObject, prefix: string): string[] =>
    Object.entries(map).flatMap(([name, value]) => {
      const key = `${prefix}${name}`;
      if (known.includes(plainKey(key))) return [];
      const holdsKnown = known.some((each) => each.startsWith(`${plainKey(key)}.`));
      return holdsKnown && isJsonObject(value) ? walk(value, `${key}.`) : key;
    });
  return walk(values, "");
}
