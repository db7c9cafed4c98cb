import type { Json, JsonObject, SourceFile } from "@millrace/model";

// A YAML document with its aliases and merge keys resolved. Every node knows where it was typed, and scalars stay text.

export interface Place {
  file: SourceFile;
  offset: number;
}

export interface Scalar extends Place {
  kind: "scalar";
  text: string;
  /** Written without quotes, so that it may be a number, a boolean or null. */
  bare: boolean;
}

export interface List extends Place {
  kind: "list";
  items: Node[];
}

export interface Entry {
  key: Scalar;
  value: Node;
}

export interface Mapping extends Place {
  kind: "map";
  entries: Entry[];
}

export type Node = Scalar | List | Mapping;

export function isNull(node: Node): boolean {
  return node.kind === "scalar" && node.bare && /^(|~|null|Null|NULL)$/.test(node.text);
}

export function valueAt(map: Mapping, key: string): Node | undefined {
  return map.entries.find((entry) => entry.key.text === key)?.value;
}

/** For values that end up as text: a number stays one only if it prints as it was typed, unlike `1.10` or `010`. */
export function asTyped(node: Node): Json {
  return toJson(node, (text) => String(Number(text)) === text);
}

/** For JSON documents: `1.10` is a number there. One that would lose digits still stays text. */
export function asData(node: Node): Json {
  return toJson(node, (text) =>
    /^-?\d+$/.test(text) ? Number.isSafeInteger(Number(text)) : Number.isFinite(Number(text)),
  );
}

export function objectOf(map: Mapping, convert: (node: Node) => Json): JsonObject {
  return Object.fromEntries(map.entries.map(({ key, value }) => [key.text, convert(value)]));
}

function toJson(node: Node, isNumber: (text: string) => boolean): Json {
  if (node.kind === "list") return node.items.map((item) => toJson(item, isNumber));
  if (node.kind === "map") return objectOf(node, (value) => toJson(value, isNumber));
  const { text, bare } = node;
  if (!bare) return text;
  if (isNull(node)) return null;
  if (text === "true" || text === "false") return text === "true";
  return /^-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?$/.test(text) && isNumber(text) ? Number(text) : text;
}

/** A scalar as it was typed; a list or a map as JSON. */
export function textOf(node: Node): string {
  return node.kind === "scalar" ? node.text : JSON.stringify(asData(node));
}

/** Calls `visit` with every scalar value below a node, and the key nearest above it. */
export function visitScalars(node: Node, visit: (scalar: Scalar, key: string) => void, key = ""): void {
  if (node.kind === "scalar") visit(node, key);
  else if (node.kind === "list") for (const item of node.items) visitScalars(item, visit, key);
  else for (const entry of node.entries) visitScalars(entry.value, visit, entry.key.text);
}
