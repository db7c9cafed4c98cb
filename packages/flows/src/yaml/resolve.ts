import type { SourceFile } from "@millrace/model";
import { type Limits, overLimit } from "@millrace/model";
import { type Alias, isAlias, isMap, isSeq, type ParsedNode, type Scalar as ParsedScalar, type YAMLMap } from "yaml";
import { UNSTORABLE } from "../decode.ts";
import { CHARACTERS_IN_A_NODE } from "./budget.ts";
import { quote, type Report } from "./report.ts";
import type { Entry, Node, Scalar } from "./tree.ts";

/** Ends the reading of a file at once. */
export class LimitReached extends Error {
  readonly offset: number;

  constructor(offset: number, message: string) {
    super(message);
    this.offset = offset;
  }
}

export function tooDeep(limits: Limits): string {
  return `lists and maps are nested too deeply: ${overLimit(limits, "yamlDepth")}`;
}

export function tooManyNodes(limits: Limits): string {
  return `the file has too many values, with its aliases expanded: ${overLimit(limits, "yamlNodes")}`;
}

export function resolveDocuments(
  contents: (ParsedNode | null)[],
  file: SourceFile,
  limits: Limits,
  report: Report,
): Node[] {
  const resolver = new Resolver(file, limits, report);
  return contents.map((content) => resolver.resolve(content, 0, 0));
}

/** What an alias adds. It shares its anchor's node, so a small file that would expand to gigabytes is counted, not built. */
interface Anchor {
  node: Node;
  nodes: number;
  characters: number;
  height: number;
}

class Resolver {
  readonly #file: SourceFile;
  readonly #limits: Limits;
  readonly #report: Report;
  readonly #anchors = new Map<string, Anchor>();
  #nodes = 0;
  #characters = 0;
  #deepest = 0;

  constructor(file: SourceFile, limits: Limits, report: Report) {
    this.#file = file;
    this.#limits = limits;
    this.#report = report;
  }

  /** `depth` counts the lists and maps around it; `near` places a value that was left out. */
  resolve(parsed: ParsedNode | null, depth: number, near: number): Node {
    if (parsed === null) return this.#empty(near);
    if (isAlias(parsed)) return this.#follow(parsed, depth);
    const before = { nodes: this.#nodes, characters: this.#characters, deepest: this.#deepest };
    this.#deepest = depth;
    const node = this.#build(parsed, depth);
    if (parsed.anchor !== undefined) {
      const [nodes, characters] = [this.#nodes - before.nodes, this.#characters - before.characters];
      this.#anchors.set(parsed.anchor, { node, nodes, characters, height: this.#deepest - depth });
    }
    this.#deepest = Math.max(before.deepest, this.#deepest);
    if (parsed.tag?.startsWith("!")) {
      this.#report.warn(
        node,
        `YAML takes ${quote(parsed.tag)} for a tag and drops it; to keep it, put the value in quotes`,
      );
    }
    return node;
  }

  #build(parsed: Exclude<ParsedNode, Alias.Parsed>, depth: number): Node {
    const [offset] = parsed.range;
    if (!isMap(parsed) && !isSeq(parsed)) return this.#scalar(parsed, depth);
    this.#count(offset, 1, 0, depth + 1);
    if (isMap(parsed)) return { kind: "map", file: this.#file, offset, entries: this.#entries(parsed, depth + 1) };
    const items = parsed.items.map((item) => this.resolve(item, depth + 1, offset));
    return { kind: "list", file: this.#file, offset, items };
  }

  #scalar({ source: text, range: [offset], type, tag }: ParsedScalar.Parsed, depth: number): Scalar {
    this.#count(offset, 1, text.length, depth);
    const node: Scalar = {
      kind: "scalar",
      file: this.#file,
      offset,
      text,
      bare: type === "PLAIN" && !tag?.endsWith(":str"),
    };
    if (UNSTORABLE.test(text))
      this.#report.error(node, "a value cannot hold NUL or half a character; remove the escape");
    return node;
  }

  #empty(offset: number): Scalar {
    return { kind: "scalar", file: this.#file, offset, text: "", bare: true };
  }

  #follow({ source: name, range: [offset] }: Alias.Parsed, depth: number): Node {
    const anchor = this.#anchors.get(name);
    if (anchor) {
      this.#count(offset, anchor.nodes, anchor.characters, depth + anchor.height);
      return anchor.node;
    }
    const hint = this.#report.suggest(name, this.#anchors.keys()) || '; if the "*" is text, put the value in quotes';
    this.#report.error(this.#empty(offset), `no anchor ${quote(name)} ends above this alias${hint}`);
    return this.#empty(offset);
  }

  /** A map's own keys win over merged ones, and an earlier merged map over a later one. */
  #entries(map: YAMLMap.Parsed, depth: number): Entry[] {
    const entries = new Map<string, Entry>();
    const own = new Set<string>();
    for (const pair of map.items) {
      const key = this.resolve(pair.key, depth, map.range[0]);
      const value = this.resolve(pair.value, depth, key.offset);
      if (key.kind !== "scalar") {
        this.#report.error(key, 'a key must be text; if this is a value that starts with "{" or "[", put it in quotes');
      } else if (key.bare && key.text === "<<") {
        for (const entry of this.#merged(key, value))
          if (!entries.has(entry.key.text)) entries.set(entry.key.text, entry);
      } else if (own.has(key.text)) {
        this.#report.error(key, `duplicate key ${quote(key.text)}; remove one of the two`);
      } else {
        own.add(key.text);
        entries.set(key.text, { key, value });
      }
    }
    return [...entries.values()];
  }

  #merged(key: Scalar, value: Node): Entry[] {
    return (value.kind === "list" ? value.items : [value]).flatMap((source) =>
      source.kind === "map" ? source.entries : (this.#report.error(key, '"<<" takes a map, or a list of maps') ?? []),
    );
  }

  #count(offset: number, nodes: number, characters: number, depth: number): void {
    this.#nodes += nodes;
    this.#characters += characters;
    this.#deepest = Math.max(this.#deepest, depth);
    if (depth > this.#limits.yamlDepth) throw new LimitReached(offset, tooDeep(this.#limits));
    const size = Math.max(this.#nodes, this.#characters / CHARACTERS_IN_A_NODE);
    if (size > this.#limits.yamlNodes) throw new LimitReached(offset, tooManyNodes(this.#limits));
  }
}
