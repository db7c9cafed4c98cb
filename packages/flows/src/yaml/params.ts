import type { GivenParam, JsonObject } from "@millrace/model";
import type { Param, YamlFlow } from "../definition.ts";
import { fieldFault } from "../fields.ts";
import { paramName, splitParamText } from "../params.ts";
import { quote, type Report } from "./report.ts";
import { fieldOf, schemaFields, typedParam, typedParamKeys } from "./schema/fields.ts";
import { nameFinder } from "./schema/record.ts";
import { convert, reportMismatch, type Shape, unread } from "./schema/shape.ts";
import { asData, isNull, type Mapping, type Node, objectOf, textOf, valueAt } from "./tree.ts";

type Params = Pick<YamlFlow, "params" | "paramsSchema">;

/** Parameters without types: text, a map, or a list of those. */
export const plainParams: Shape<GivenParam[]> = convert(
  unread(() => ({ type: ["string", "number", "array", "object"] })),
  (node, field, report) =>
    (node.kind === "list" ? node.items : [node]).flatMap((item) => plainEntry(item, field, report)),
);

function plainEntry(node: Node, field: string, report: Report): GivenParam[] {
  if (node.kind === "scalar") return isNull(node) ? [] : splitParamText(node.text);
  if (node.kind === "list") return reportMismatch(node, `an entry of ${field}`, "text or a map", report) ?? [];
  return node.entries.map(({ key, value }) => ({ name: key.text, value: textOf(value) }));
}

/** The root's `params` differ between the dialects, so until the dialect is known they only leave clues. */
export const rootParams: Shape<Node> = convert(
  unread(
    (definitions): JsonObject => ({
      anyOf: [
        { type: ["string", "number", "object"] },
        {
          type: "array",
          items: { anyOf: [typedParam.schema(definitions), { type: ["string", "number", "boolean", "object"] }] },
        },
      ],
    }),
  ),
  (node, _field, report) => {
    if (node.kind === "map" && isSchema(node))
      report.clues.push({ era: "2", place: node, what: "a JSON Schema as params" });
    for (const item of node.kind === "list" ? node.items : []) if (item.kind === "map") noteTypedClue(item, report);
    return node;
  },
);

const findTypedKey = nameFinder(Object.keys(typedParamKeys));

/** In 1.x, `{name: Ann, age: 3}` is two parameters. An entry is a firm clue only if it can hardly mean that. */
function noteTypedClue(entry: Mapping, report: Report): void {
  if (!isTyped(entry)) return;
  const names = entry.entries.map(({ key }) => findTypedKey(key.text));
  const type = valueAt(entry, "type");
  const hasType = type !== undefined && typedParamKeys.type.shape.fits(type);
  const isFirm = hasType || names.includes("default") || names.includes("eval");
  if (isFirm || (!type && !names.includes(undefined))) {
    report.clues.push({ era: "2", place: entry, what: "a typed parameter", weak: !isFirm });
  }
}

function isTyped(entry: Mapping): boolean {
  return entry.entries.length > 1 && valueAt(entry, "name") !== undefined;
}

function isSchema(map: Mapping): boolean {
  const type = valueAt(map, "type");
  return type?.kind === "scalar" && type.text === "object" && valueAt(map, "properties")?.kind === "map";
}

/** `{schema: public}` is a parameter named schema; a path or a sibling `values` makes it a JSON Schema. */
function schemaOf(map: Mapping): Node | undefined {
  const schema = valueAt(map, "schema");
  if (!schema || map.entries.some(({ key }) => key.text !== "schema" && key.text !== "values")) return undefined;
  return map.entries.length === 2 || schema.kind !== "scalar" || /\/|\.(json|ya?ml)$/i.test(schema.text)
    ? schema
    : undefined;
}

export function buildParams(node: Node | undefined, dialect: "1" | "2", report: Report): Params {
  if (!node) return { params: [] };
  const literal = dialect === "2";
  const plain = (from: Node | undefined): Param[] =>
    ((from && plainParams.read(from, "params", report)) ?? []).map((param) => ({ ...param, literal }));
  if (node.kind === "list" && dialect === "2") return { params: typedList(node.items, plain, report) };
  if (node.kind !== "map") return { params: plain(node) };
  const isInline = dialect === "2" && isSchema(node);
  const schema = isInline ? node : schemaOf(node);
  if (!schema) return { params: plain(node) };
  const values = isInline ? [] : plain(valueAt(node, "values"));
  if (schema.kind === "scalar") return { params: values, paramsSchema: schema.text };
  if (schema.kind === "list")
    return reportMismatch(schema, "params.schema", "a path or a map", report) ?? { params: values };
  const fields = schemaFields(schema, "params", true, report);
  const given = new Map(values.map((param, index) => [paramName(param, index), param.value]));
  const typed = fields.map((field): Param => {
    const value = given.get(field.name) ?? field.default;
    return { name: field.name, value, literal, field: { ...field, default: value } };
  });
  return { params: mergeParams(values, typed), paramsSchema: objectOf(schema, asData) };
}

function typedList(items: Node[], plain: (node: Node) => Param[], report: Report): Param[] {
  const names = new Set<string>();
  return items.flatMap((item): Param[] => {
    if (item.kind !== "map" || !isTyped(item)) return plain(item.kind === "list" ? { ...item, items: [item] } : item);
    const written = typedParam.read(item, "params", report);
    if (written?.name === undefined) return [];
    const { name, keys } = written;
    if (names.has(name)) report.error(item, `duplicate parameter ${quote(name)}; remove one of the two`);
    names.add(name);
    const field = fieldOf(name, written.required ?? false, written);
    const fault = keys.default && field.default !== undefined && fieldFault(field, field.default);
    if (keys.default && fault) report.error(keys.default, `the default of parameter ${fault}`);
    return [{ name, value: field.default, literal: true, evaluate: written.eval, field }];
  });
}

/** `over` wins by name, or by place. It comes last, to be able to use the others, so each place is written down as a name. */
export function mergeParams(under: Param[], over: Param[]): Param[] {
  if (under.length === 0) return over;
  const taken = new Set(over.map(paramName));
  const named = (params: Param[]): Param[] =>
    params.map((param, index) => ({ ...param, name: paramName(param, index) }));
  return [...named(under).filter(({ name = "" }) => !taken.has(name)), ...named(over)];
}
