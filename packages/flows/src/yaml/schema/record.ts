import type { JsonObject } from "@millrace/model";
import { type Era, quote, type Report } from "../report.ts";
import { type Entry, isNull, type Mapping, type Scalar } from "../tree.ts";
import { convert, mapping, type Shape } from "./shape.ts";

export interface Key<T> {
  shape: Shape<T>;
  description: string;
  /** The era that has this key, if only one does. `any` is for Millrace's own keys, whose spelling is no clue. */
  era?: Era | "any";
}

export function key<T>(shape: Shape<T>, description: string, era?: Era | "any"): Key<T> {
  return { shape, description, era };
}

/** A map of the engine's own keys. A value is missing if it was left out, empty or at fault. */
export type Written<T> = Partial<T> & {
  node: Mapping;
  /** The keys that have a value, valid or not, as they were typed. */
  keys: Partial<Record<keyof T, Scalar>>;
  /** This is true if the map has an unknown key, which may be a misspelling of a missing one. */
  hasUnknownKey: boolean;
};

interface Options<T> {
  required?: (keyof T & string)[];
  /** Deals with a key that is not in the table. If it gives false, the key is reported as unknown. */
  other?: (key: Scalar, report: Report) => boolean;
}

function snakeCase(camel: string): string {
  return camel.replace(/(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])/g, "_").toLowerCase();
}

/** Finds a camelCase name by either of its spellings, in any letter case. */
export function nameFinder<Name extends string>(names: Name[]): (typed: string) => Name | undefined {
  let byLowerCase: Map<string, Name> | undefined;
  return (typed) => {
    byLowerCase ??= new Map(
      names.flatMap((name) => [
        [name.toLowerCase(), name],
        [snakeCase(name), name],
      ]),
    );
    return byLowerCase.get(typed.toLowerCase());
  };
}

export function unknownKey(typed: Scalar, field: string, names: string[], report: Report): string {
  const spellings = /[A-Z]/.test(typed.text) ? names : [...names.map(snakeCase), ...names];
  const isSplitText = typed.text.includes(" ");
  const hint = isSplitText
    ? '; text that holds ": " needs quotes around all of it'
    : report.suggest(typed.text, spellings);
  return `unknown key ${quote(typed.text)}${field === "" ? "" : ` in ${field}`}${hint}`;
}

/** Reads both dialects' spellings of the keys in `table`, and records a clue for each that only one dialect uses. */
export function record<T>(table: { [Name in keyof T]: Key<T[Name]> }, options: Options<T> = {}): Shape<Written<T>> {
  const names: (keyof T & string)[] = [];
  for (const name in table) names.push(name);
  const findName = nameFinder(names);

  const shape = convert(mapping, (node, field, report): Written<T> => {
    const values: Partial<T> = {};
    const keys: Partial<Record<keyof T, Scalar>> = {};
    const readEntry = (name: keyof T & string, { key: typed, value }: Entry): void => {
      noteSpellingClue(name, typed, table[name].era, report);
      if (isNull(value)) return;
      if (keys[name])
        report.error(typed, `duplicate key ${quote(typed.text)}, in another spelling; remove one of the two`);
      keys[name] = typed;
      const read = table[name].shape.read(
        value,
        field === "" || field.endsWith("steps") ? typed.text : `${field}.${typed.text}`,
        report,
      );
      if (read !== undefined) values[name] = read;
    };
    let hasUnknownKey = false;
    for (const entry of node.entries) {
      const name = findName(entry.key.text);
      hasUnknownKey ||= name === undefined;
      if (name !== undefined) readEntry(name, entry);
      else if (!options.other?.(entry.key, report))
        report.error(entry.key, unknownKey(entry.key, field, names, report));
    }
    for (const name of options.required ?? [])
      if (!keys[name] && !hasUnknownKey) report.error(node, `${field} needs "${name}"`);
    return Object.assign(values, { node, keys, hasUnknownKey });
  });

  const schema = (definitions: JsonObject): JsonObject => ({
    type: "object",
    properties: Object.fromEntries(names.flatMap((name) => properties(name, table[name], definitions))),
    ...(options.required && { required: options.required }),
    additionalProperties: false,
  });
  return { ...shape, schema };
}

export function noteSpellingClue(name: string, typed: Scalar, era: Key<unknown>["era"], report: Report): void {
  if (era === "any") return;
  const spelling = name === name.toLowerCase() ? undefined : typed.text.includes("_") ? "2" : "1";
  if (spelling === "1" && era?.startsWith("2")) {
    report.error(typed, `here ${quote(typed.text)} is a key of Dagu 2.x only, which spells it "${snakeCase(name)}"`);
    return;
  }
  const seen = era ?? spelling;
  if (seen) report.clues.push({ era: seen, place: typed, what: `the key "${typed.text}"` });
}

export function properties(
  name: string,
  { shape, description, era }: Key<unknown>,
  definitions: JsonObject,
): [string, JsonObject][] {
  const schema = shape.schema(definitions);
  const snake = snakeCase(name);
  if (era === "1") return [[name, { description: `${description} (1.x)`, ...schema }]];
  const current: [string, JsonObject] = [snake, { description, ...schema }];
  if (snake === name || era?.startsWith("2")) return [current];
  return [current, [name, { description: `${description} (1.x spelling of ${snake})`, ...schema }]];
}
