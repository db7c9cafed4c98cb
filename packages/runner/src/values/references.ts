import { containerKind, parsePath, plainText, selectJson } from "@millrace/flows";
import { type Binding, runtime, type Scope, textOf } from "./scope.ts";
import { type Form, parseForm } from "./shell/expansions.ts";

/** A reference in a text, looked up. What a shell could not read itself, such as a JSON path, has the reach `reference`. */
export interface Reference {
  start: number;
  end: number;
  name: string;
  braced: boolean;
  /** Left out if the name is unknown. */
  binding?: Binding;
  form?: Form;
}

/** The names that a text can refer to. */
export interface Names {
  scope: Scope;
  syntax: { scoped: boolean };
}

const bare = /\$(?:(\d+)|([A-Za-z_]\w*)((?:\.\w+(?:\[\d+\])*)*))/y;
const scopedOpening = /\$\{(params[.}]|(env|consts|steps|context|foreach)\.)/y;

export function isScopedAt(text: string, start: number): boolean {
  scopedOpening.lastIndex = start;
  return scopedOpening.test(text);
}

function variable(scope: Scope, name: string): Binding | undefined {
  const binding = scope.get(name);
  return binding?.reach === "reference" ? undefined : binding;
}

function partOf(binding: Binding, keys: string[]): Binding | undefined {
  const text = textOf(binding.value);
  if (containerKind(text) === undefined) return undefined;
  const json = selectJson(text, keys) ?? (binding.reach === "reference" ? undefined : "null");
  return json === undefined ? undefined : { value: runtime(plainText(json)), reach: "reference" };
}

/** The longest run of keys that the scope knows is a name, and the others are a path into its JSON. */
function lookUp(scope: Scope, keys: string[]): Binding | undefined {
  for (let count = keys.length; count > 0; count--) {
    const binding = scope.get(keys.slice(0, count).join("."));
    if (binding === undefined) continue;
    if (count === keys.length) return { value: binding.value, reach: "reference" };
    return keys[0] === "steps" && count > 1 ? undefined : partOf(binding, keys.slice(count));
  }
  return undefined;
}

function dotted({ scope, syntax }: Names, head: string, path: string, keys: string[]): Binding | undefined {
  // `${X[0]}` is an element of a shell's array, unless X holds a JSON one.
  if (path.startsWith("[") && containerKind(textOf(scope.get(head)?.value ?? [])) !== "array") return undefined;
  if (syntax.scoped && head === "env") return lookUp(scope, keys);
  return lookUp(scope, [head, ...keys]) ?? (syntax.scoped ? lookUp(scope, ["context", head, ...keys]) : undefined);
}

function readBraced(body: string, names: Names): Pick<Reference, "name" | "binding" | "form"> | undefined {
  const [, head = "", path = ""] = /^([\p{L}\p{N}_-]*)(.*)$/su.exec(body) ?? [];
  const keys = head === "" ? undefined : parsePath(path);
  const binding = keys && (keys.length === 0 ? names.scope.get(head) : dotted(names, head, path, keys));
  if (binding) return { name: body, binding: /^\w+$/.test(body) ? binding : { ...binding, reach: "reference" } };

  const [, hash, name = "", rest = ""] = /^(#?)([A-Za-z_]\w*|\d+)(.*)$/s.exec(body) ?? [];
  const form = hash && rest === "" ? { operator: "length", operand: "" } : parseForm(rest);
  if (name !== "" && form && (!hash || rest === "")) return { name, binding: variable(names.scope, name), form };
  return keys && { name: body };
}

function closingBrace(text: string, opening: number): number {
  let depth = 0;
  for (let at = opening; at < text.length; at++) {
    if (text[at] === "\\") at++;
    else if (text[at] === "{") depth++;
    else if (text[at] === "}" && --depth === 0) return at;
  }
  return -1;
}

/** Reads the reference at a `$`, if there is one. */
export function referenceAt(text: string, start: number, names: Names): Reference | undefined {
  if (text[start + 1] === "{") {
    const closing = closingBrace(text, start + 1);
    const read = closing < 0 ? undefined : readBraced(text.slice(start + 2, closing), names);
    return read && { start, end: closing + 1, braced: true, ...read };
  }
  bare.lastIndex = start;
  const [whole, place, word, path] = bare.exec(text) ?? [];
  const name = place ?? word;
  if (whole === undefined || name === undefined) return undefined;
  const binding = variable(names.scope, name);
  if (binding && path && containerKind(textOf(binding.value)) === "object") {
    const part = partOf(binding, parsePath(path) ?? []);
    return { start, end: start + whole.length, name: name + path, braced: false, binding: part };
  }
  return { start, end: start + 1 + name.length, name, braced: false, binding };
}

/** The reference that a text wholly consists of. */
export function soleReference(text: string, names: Names): Reference | undefined {
  const reference = text.startsWith("$") ? referenceAt(text, 0, names) : undefined;
  return reference?.end === text.length ? reference : undefined;
}

/** The names that a text may refer to. The search evaluates nothing, and may find too many. */
export interface Mentions {
  names: Set<string>;
  /** For each `${HEAD.member…}` and `${steps.HEAD.member…}`, the members by head. */
  members: Map<string, Set<string>>;
}

export function mentionsIn(text: string): Mentions {
  const mentions: Mentions = { names: new Set(), members: new Map() };
  if (!text.includes("$")) return mentions;
  for (const [, name = ""] of text.matchAll(/\$(?:\{(?:[#!]|env\.|params\.)?)?([A-Za-z_]\w*|\d+)/g)) {
    mentions.names.add(name);
  }
  for (const [, head = "", member = ""] of text.matchAll(/\$\{(?:steps\.(?=[\w-]+\.outputs\.))?([\w-]+)\.(\w+)/g)) {
    mentions.members.set(head, (mentions.members.get(head) ?? new Set()).add(member));
  }
  return mentions;
}
