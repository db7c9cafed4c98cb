import type { Completion } from "@codemirror/autocomplete";
import { formsOf, type Schema, schemasAt } from "./schema.ts";
import { type YamlPosition, yamlPositionOf } from "./yaml-path.ts";

function keysAt(root: Schema, { path, siblings }: YamlPosition): Completion[] {
  const forms = schemasAt(root, path).flatMap((schema) => formsOf(root, schema, siblings));
  const keys = new Map(forms.flatMap(({ properties = {} }) => Object.entries(properties)).reverse());
  return [...keys]
    .filter(([key]) => !siblings.has(key))
    .map(([label, { description }]) => ({
      label,
      detail: description,
      apply: `${label}: `,
      boost: description?.includes("(1.x") ? -99 : 0,
    }));
}

function valuesAt(root: Schema, { path, siblings }: YamlPosition, key: string): Completion[] {
  const forms = schemasAt(root, [...path, { kind: "key", key, siblings }]).flatMap((schema) => formsOf(root, schema));
  return [...new Set(forms.flatMap((form) => form.enum?.map(String) ?? []))].map((label) => ({ label }));
}

/** The ids of the steps above a line, or the names of those that have none. */
function stepsAbove(lines: string[], at: number, own: Map<string, string>): Completion[] {
  const labels = lines.slice(0, at).flatMap((line, index) => {
    const [, key, label] = /^[ -]*(id|name): +([\w.-]+) *$/.exec(line) ?? [];
    const place = label && yamlPositionOf(lines, index);
    const list = place ? place.path.findLast((turn) => turn.kind === "key") : undefined;
    return place && list?.key === "steps" && (key === "id" || !place.siblings.has("id")) ? label : [];
  });
  return [...new Set(labels)]
    .filter((label) => label !== (own.get("id") ?? own.get("name")))
    .map((label) => ({ label, detail: "step" }));
}

export interface Suggestions {
  /** The part of the word that has been typed. */
  word: string;
  isValue: boolean;
  options: Completion[];
}

/** Keys and values from the schema, and step names after `depends`. `typed` is the line up to the caret. */
export function suggestions(root: Schema, lines: string[], at: number, typed: string): Suggestions | undefined {
  const [matched, key, word = ""] = /^ *(?:- +)*(?:([\w.-]+): +(?:\[(?:[^\]]*, *)?)?)?([\w.-]*)$/.exec(typed) ?? [];
  const place = matched === undefined ? undefined : yamlPositionOf(lines, at);
  if (!place) return undefined;
  const within =
    key === undefined ? place.path.findLast((turn) => turn.kind === "key") : { key, siblings: place.siblings };
  if (within?.key === "depends") return { word, isValue: true, options: stepsAbove(lines, at, within.siblings) };
  return {
    word,
    isValue: key !== undefined,
    options: key === undefined ? keysAt(root, place) : valuesAt(root, place, key),
  };
}
