import type { Json, JsonObject } from "@millrace/model";
import { quote, type Report } from "../report.ts";
import { asData, asTyped, isNull, type Mapping, type Node, objectOf, type Scalar } from "../tree.ts";

// Shapes read nodes, not plain values: a validator that sees only values can neither say where a fault is, nor keep
// `1.10` as it was typed, nor hand on the sound part of a file so that the rest of its faults are found too.

export interface Shape<T> {
  /** Completes "… must be". */
  expects: string;
  /** Whether the node is of this kind. A union picks its member by it. */
  fits(node: Node): boolean;
  /** Reports each fault under the name `field`, and returns the valid part. */
  read(node: Node, field: string, report: Report): T | undefined;
  /** Its JSON Schema. Named shapes add themselves to `definitions`. */
  schema(definitions: JsonObject): JsonObject;
}

export type ValueOf<S> = S extends Shape<infer T> ? T : never;

export function reportMismatch(node: Node, field: string, expects: string, report: Report): undefined {
  const found = node.kind === "scalar" ? (isNull(node) ? "empty" : quote(node.text)) : `a ${node.kind}`;
  const isSplitText = node.kind === "map" && node.entries.length === 1 && node.entries[0]?.key.text.includes(" ");
  const cure = isSplitText ? '; text that holds ": " needs quotes around all of it' : "";
  return report.error(node, `${field} must be ${expects}, but is ${found}${cure}`);
}

/** A shape whose `parse` gives undefined for a scalar that does not fit. */
export function scalar<T>(expects: string, schema: JsonObject, parse: (node: Scalar) => T | undefined): Shape<T> {
  const value = (node: Node): T | undefined => (node.kind === "scalar" ? parse(node) : undefined);
  return {
    expects,
    fits: (node) => value(node) !== undefined,
    read: (node, field, report) => value(node) ?? reportMismatch(node, field, expects, report),
    schema: () => schema,
  };
}

/** Text with its place, for what may be found wrong later. */
export const placedText = scalar("text", { type: ["string", "number", "boolean"] }, (node) =>
  isNull(node) ? undefined : node,
);

/** Any scalar, as it was typed. */
export const text = convert(placedText, (node) => node.text);

export const flag = scalar("true or false", { enum: [true, false, "yes", "no", "on", "off"] }, (node) => {
  if (/^(true|yes|on)$/i.test(node.text)) return true;
  return /^(false|no|off)$/i.test(node.text) ? false : undefined;
});

const LARGEST = 2 ** 31 - 1;

export function integer(minimum = -LARGEST): Shape<number> {
  const expects = minimum === -LARGEST ? "a whole number" : `a whole number from ${minimum} to ${LARGEST}`;
  return scalar(expects, { type: "integer", minimum }, (node) => {
    const value = Number(node.text);
    return /^[+-]?\d+(\.0+)?$/.test(node.text) && value >= minimum && value <= LARGEST ? value : undefined;
  });
}

export const number = scalar("a number", { type: "number" }, (node) =>
  /^[+-]?[\d.]/.test(node.text) && Number.isFinite(Number(node.text)) ? Number(node.text) : undefined,
);

/** Written in seconds, read as milliseconds. */
export const seconds = scalar("a number of seconds", { type: "number", minimum: 0 }, (node) =>
  /^\d+(\.\d+)?$/.test(node.text) && Number(node.text) <= LARGEST ? Math.round(Number(node.text) * 1000) : undefined,
);

export function choice<const T extends string>(...words: T[]): Shape<T> {
  const expects = listed(words.map((word) => `"${word}"`));
  return scalar(expects, { enum: words }, (node) => words.find((word) => word === node.text.trim().toLowerCase()));
}

function listed(parts: string[]): string {
  return parts.length < 2 ? parts.join("") : `${parts.slice(0, -1).join(", ")} or ${parts.at(-1)}`;
}

/** Left as it is, for a reader that needs to know the dialect or another key first. */
export function unread(schema: Shape<unknown>["schema"] = () => ({})): Shape<Node> {
  return { expects: "a value", fits: () => true, read: (node) => node, schema };
}

export const mapping: Shape<Mapping> = {
  expects: "a map",
  fits: (node) => node.kind === "map",
  read: (node, field, report) => (node.kind === "map" ? node : reportMismatch(node, field, "a map", report)),
  schema: () => ({ type: "object" }),
};

export const anyValue: Shape<Json> = convert(unread(), asTyped);

export const jsonDocument: Shape<JsonObject> = convert(mapping, (map) => objectOf(map, asData));

/** Reads with `shape`, then changes or checks the value. */
export function convert<A, B>(
  shape: Shape<A>,
  change: (value: A, field: string, report: Report) => B | undefined,
): Shape<B> {
  return {
    ...shape,
    read: (node, field, report) => {
      const value = shape.read(node, field, report);
      return value === undefined ? undefined : change(value, field, report);
    },
  };
}

export function list<T>(item: Shape<T>): Shape<T[]> {
  return {
    expects: "a list",
    fits: (node) => node.kind === "list",
    read: (node, field, report) => {
      if (node.kind !== "list") return reportMismatch(node, field, "a list", report);
      return node.items.map((entry) => item.read(entry, field, report)).filter((value) => value !== undefined);
    },
    schema: (definitions) => ({ type: "array", items: item.schema(definitions) }),
  };
}

/** A map whose keys are the user's own. */
export function mapOf<T>(value: Shape<T>): Shape<[key: Scalar, value: T][]> {
  const shape = convert(mapping, (map, field, report) =>
    map.entries.flatMap((entry): [Scalar, T][] => {
      const read = value.read(entry.value, `${field}.${entry.key.text}`, report);
      return read === undefined ? [] : [[entry.key, read]];
    }),
  );
  return { ...shape, schema: (definitions) => ({ type: "object", additionalProperties: value.schema(definitions) }) };
}

export const textMap = convert(mapOf(text), (entries) =>
  Object.fromEntries(entries.map(([key, value]) => [key.text, value])),
);

export function either<A, B>(first: Shape<A>, second: Shape<B>): Shape<A | B> {
  const expects = `${first.expects} or ${second.expects}`;
  return {
    expects,
    fits: (node) => first.fits(node) || second.fits(node),
    read: (node, field, report) => {
      if (first.fits(node)) return first.read(node, field, report);
      return second.fits(node) ? second.read(node, field, report) : reportMismatch(node, field, expects, report);
    },
    schema: (definitions) => ({ anyOf: [first.schema(definitions), second.schema(definitions)] }),
  };
}

export function oneOrMany<T>(item: Shape<T>): Shape<T[]> {
  return either(
    convert(item, (value) => [value]),
    list(item),
  );
}

/** Gives a shape one entry in the JSON Schema, which its uses refer to. */
export function named<T>(name: string, shape: Shape<T>): Shape<T> {
  return {
    ...shape,
    schema: (definitions) => {
      definitions[name] ??= shape.schema(definitions);
      return { $ref: `#/definitions/${name}` };
    },
  };
}
