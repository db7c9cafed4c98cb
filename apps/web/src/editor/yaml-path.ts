// This file finds a line's position in a YAML document. It uses only indentation, since half-typed text rarely parses.

/** A step into a list, or into the value of a key. `siblings` are the other keys of that map, with their values. */
export type PathSegment = { kind: "item" } | { kind: "key"; key: string; siblings: Map<string, string> };

interface Line {
  /** The columns of its dashes, and of what follows them. */
  dashes: number[];
  indent: number;
  key: string | undefined;
  value: string;
}

function parse(text: string): Line {
  const [, lead = "", key, value = ""] = /^( *(?:- +)*)(?:([\w.-]+):(?: +|$))?(.*)$/.exec(text) ?? [];
  return { dashes: [...lead.matchAll(/-/g)].map(({ index }) => index), indent: lead.length, key, value: value.trim() };
}

function isBlank({ dashes, key, value }: Line): boolean {
  return dashes.length === 0 && key === undefined && (value === "" || value.startsWith("#"));
}

/** The other keys of the map that a line's key is in. */
function siblingsOf(lines: Line[], at: number): Map<string, string> {
  const indent = lines[at]?.indent ?? 0;
  const siblings = new Map<string, string>();
  for (const way of lines[at]?.dashes.length ? [1] : [-1, 1]) {
    for (let index = at + way, line = lines[index]; line; index += way, line = lines[index]) {
      if (isBlank(line)) continue;
      const isOutside = (line.dashes[0] ?? line.indent) < indent || line.value === "---";
      if (line.indent === indent && line.key && !(isOutside && way > 0)) siblings.set(line.key, line.value);
      if (isOutside) break;
    }
  }
  return siblings;
}

export interface YamlPosition {
  /** From the root to the map that the line is in. */
  path: PathSegment[];
  siblings: Map<string, string>;
}

/** Returns undefined inside a block of text, such as a script. */
export function yamlPositionOf(texts: string[], at: number): YamlPosition | undefined {
  const lines = texts.map(parse);
  const path: PathSegment[] = [];
  let column = lines[at]?.indent ?? 0;
  for (let index = at, line = lines[at]; line && line.value !== "---"; index -= 1, line = lines[index]) {
    if (index < at && isBlank(line)) continue;
    // A list may be indented no further than its key.
    const isParent = line.indent < column || (line.indent === column && path[0]?.kind === "item");
    if (index < at && isParent && line.key) {
      if (/^[|>]/.test(line.value)) return undefined;
      path.unshift({ kind: "key", key: line.key, siblings: siblingsOf(lines, index) });
      column = line.indent;
    }
    for (const dash of line.dashes.toReversed()) {
      if (dash >= column) continue;
      path.unshift({ kind: "item" });
      column = dash;
    }
  }
  return { path, siblings: siblingsOf(lines, at) };
}
