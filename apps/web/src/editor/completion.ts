import type { Completion, CompletionContext, CompletionResult } from "@codemirror/autocomplete";
import { queryClient, trpc } from "../api/client.ts";
import { formsOf, type Schema, schemasAt } from "./schema.ts";
import { type Whereabouts, whereabouts } from "./yaml-path.ts";

function keysAt(root: Schema, { path, siblings }: Whereabouts): Completion[] {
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

function valuesAt(root: Schema, { path, siblings }: Whereabouts, key: string): Completion[] {
  const forms = schemasAt(root, [...path, { kind: "key", key, siblings }]).flatMap((schema) => formsOf(root, schema));
  return [...new Set(forms.flatMap((form) => form.enum?.map(String) ?? []))].map((label) => ({ label }));
}

/** The ids of the steps above a line, or the names of those that have none. */
function stepsAbove(lines: string[], at: number): Completion[] {
  const labels = lines.slice(0, at).flatMap((line, index) => {
    const [, key, label] = /^[ -]*(id|name): +([\w.-]+) *$/.exec(line) ?? [];
    const place = label && whereabouts(lines, index);
    const list = place ? place.path.findLast((turn) => turn.kind === "key") : undefined;
    return place && list?.key === "steps" && (key === "id" || !place.siblings.has("id")) ? label : [];
  });
  return [...new Set(labels)].map((label) => ({ label, detail: "step" }));
}

/** Keys and values from the flow schema, and step names after `depends`. */
export async function completeFlow({ state, pos, explicit }: CompletionContext): Promise<CompletionResult | null> {
  const line = state.doc.lineAt(pos);
  const [matched, key, word = ""] =
    /^ *(?:- +)*(?:([\w.-]+): +(?:\[(?:[^\]]*, *)?)?)?([\w.-]*)$/.exec(line.text.slice(0, pos - line.from)) ?? [];
  if (matched === undefined || (word === "" && !explicit && key === undefined)) return null;
  const lines = state.doc.toString().split("\n");
  const place = whereabouts(lines, line.number - 1);
  if (!place) return null;

  const root: Schema = await queryClient.ensureQueryData(trpc.editor.schema.queryOptions());
  const within = key ?? place.path.findLast((turn) => turn.kind === "key")?.key;
  const options =
    within === "depends"
      ? stepsAbove(lines, line.number - 1)
      : key === undefined
        ? keysAt(root, place)
        : valuesAt(root, place, key);
  return { from: pos - word.length, options, validFor: /^[\w.-]*$/ };
}
