import type { FileSecret } from "@millrace/files";
import type { CachedValues } from "@millrace/files/cache";
import { isJsonObject, type Json, replaceSecretMarks, secretMark, UserError } from "@millrace/model";

// A secret's mark names its run, which a cached result outlives. In the cache a mark holds the secret's keyed hash.

const BY_HASH = "hash:";

function mapTexts(values: CachedValues, change: (text: string) => string): CachedValues {
  return JSON.parse(JSON.stringify(values), (_key, json: Json) => {
    if (typeof json === "string") return change(json);
    if (!isJsonObject(json)) return json;
    return Object.fromEntries(Object.entries(json).map(([key, item]) => [change(key), item]));
  });
}

export function valuesToStore(values: CachedValues, secrets: FileSecret[]): CachedValues {
  const markOf = (label: string): string => {
    const secret = secrets.find((each) => each.label === label);
    return secretMark(secret ? BY_HASH + secret.check : label);
  };
  return mapTexts(values, (text) => replaceSecretMarks(text, markOf));
}

/** Gives stored values with this run's marks and paths. */
export function restoredValues(
  values: CachedValues,
  secrets: FileSecret[],
  relocate: (text: string) => string,
): CachedValues {
  const markOf = (label: string): string => {
    const secret = secrets.find(({ check }) => BY_HASH + check === label);
    if (!secret) throw new UserError("an output holds a secret that this run does not have");
    return secretMark(secret.label);
  };
  return mapTexts(values, (text) => replaceSecretMarks(relocate(text), markOf));
}
