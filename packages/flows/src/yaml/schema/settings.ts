import type { Json, JsonObject } from "@millrace/model";
import { asData, asTyped, isNull, type Node } from "../tree.ts";
import { key, nameFinder, noteSpellingClue, properties, unknownKey } from "./record.ts";
import { anyValue, convert, mapping, type Shape } from "./shape.ts";

/** The keys of an executor's settings in camelCase, each with its description. */
export type SettingsTable = Record<string, string>;

/**
 * Normalises the spelling of an executor's keys. Their values may hold references, so the executor checks those when
 * the step starts. With `isLenient`, an unknown key is a warning.
 */
export function settings(table: SettingsTable, isLenient = false): Shape<JsonObject> {
  const names = Object.keys(table);
  const findName = nameFinder(names);
  const shape = convert(mapping, (node, field, report) => {
    const values: JsonObject = {};
    for (const { key: typed, value } of node.entries) {
      const name = findName(typed.text);
      if (name !== undefined) {
        noteSpellingClue(name, typed, undefined, report);
        if (!isNull(value)) values[name] = settingValue(name, value);
      } else if (isLenient) report.warn(typed, `ignoring the ${unknownKey(typed, field, names, report)}`);
      else report.error(typed, unknownKey(typed, field, names, report));
    }
    return values;
  });
  const schema = (definitions: JsonObject): JsonObject => ({
    type: "object",
    properties: Object.fromEntries(
      Object.entries(table).flatMap(([name, description]) => properties(name, key(anyValue, description), definitions)),
    ),
    additionalProperties: false,
  });
  return { ...shape, schema };
}

/** The maps inside settings whose keys are the engine's too. All others, such as `headers`, are the user's or Docker's. */
const NESTED = ["bastion", "exec"];

function settingValue(name: string, node: Node): Json {
  if (node.kind === "scalar") return name === "data" ? asData(node) : asTyped(node);
  if (name === "data" || name === "body") return asData(node);
  if (node.kind === "list" || !NESTED.includes(name)) return asTyped(node);
  const camelCase = (typed: string): string => typed.replace(/_([a-z])/g, (_, letter: string) => letter.toUpperCase());
  return Object.fromEntries(node.entries.map((entry) => [camelCase(entry.key.text), asTyped(entry.value)]));
}
