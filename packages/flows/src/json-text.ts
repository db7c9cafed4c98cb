import { parseJson } from "@millrace/model";

// JSON is cut up as text, never parsed into numbers, so that a 20-digit id keeps its digits and keys keep their order.

const STRING = String.raw`"[^"\\]*(?:\\.[^"\\]*)*"`;
const stringOrSpace = new RegExp(String.raw`(${STRING})|\s+`, "g");
const stringOrPunctuation = new RegExp(String.raw`${STRING}|[{}[\],:]`, "g");

export interface Member {
  /** Left out in an array. */
  key?: string;
  json: string;
}

/** Returns whether the text is a JSON object or array, or undefined if it is neither. */
export function containerKind(text: string): "object" | "array" | undefined {
  const opening = /^\s*([{[])/.exec(text)?.[1];
  if (opening === undefined || parseJson(text) === undefined) return undefined;
  return opening === "{" ? "object" : "array";
}

/** The members of a valid JSON object or array. */
export function membersOf(json: string): Member[] {
  const members: Member[] = [];
  let depth = 0;
  let start = 0;
  let key: string | undefined;
  for (const { 0: token, index } of json.matchAll(stringOrPunctuation)) {
    if (token === "}" || token === "]") depth--;
    const ends = depth === 0 || (depth === 1 && (token === "," || token === ":"));
    if (ends) {
      const piece = json.slice(start, index).trim();
      if (token === ":") key = plainText(piece);
      else if (piece !== "" && start > 0) members.push(key === undefined ? { json: piece } : { key, json: piece });
      start = index + 1;
    }
    if (token === "{" || token === "[") depth++;
  }
  return members;
}

/** Returns a string without its quotes, and any other value as compact JSON. */
export function plainText(json: string): string {
  return json.startsWith('"') ? String(parseJson(json)) : json.replace(stringOrSpace, "$1");
}

/** The keys of `.a[1].b`, `.[0]` or `."a b"`; undefined if the text is no such path. */
export function parsePath(path: string): string[] | undefined {
  const keys: string[] = [];
  let length = 0;
  for (const match of path.matchAll(/\.?\[(-?\d+)\]|\.?\["([^"]*)"\]|\."([^"]*)"|\.([\p{L}\p{N}_-]+)/guy)) {
    keys.push(match[1] ?? match[2] ?? match[3] ?? match[4] ?? "");
    length += match[0].length;
  }
  return length === path.length ? keys : undefined;
}

function memberAt(json: string, key: string): string | undefined {
  if (json.startsWith('"')) {
    const inner = plainText(json).trim();
    return containerKind(inner) && memberAt(inner, key);
  }
  if (json.startsWith("{")) return membersOf(json).findLast((member) => member.key === key)?.json;
  return json.startsWith("[") && /^-?\d+$/.test(key) ? membersOf(json).at(Number(key))?.json : undefined;
}

/** The JSON of a part of valid JSON, if it is there. A string that holds JSON is read further. */
export function selectJson(json: string, keys: string[]): string | undefined {
  return keys.reduce<string | undefined>((part, key) => part && memberAt(part, key), json.trim());
}
