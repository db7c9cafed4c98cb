import {
  containerKind,
  type Items,
  membersOf,
  namedWords,
  plainText,
  type Syntax,
  splitParamText,
} from "@millrace/flows";
import type { GivenParam } from "@millrace/model";
import { isJsonObject, type Json } from "@millrace/model";
import { type Evaluator, evaluateJson, evaluateText } from "./evaluate.ts";
import { soleReference } from "./references.ts";

export interface Item {
  /** Compact JSON, for an object. */
  text: string;
  /** What a child gets for it, if its step has no parameters of its own. */
  params: GivenParam[];
}

function objectItem(json: string): Item {
  return { text: plainText(json), params: splitParamText(json) };
}

function runtimeItem(text: string): Item {
  return { text, params: namedWords(text) ?? [{ value: text }] };
}

function jsonItems(array: string): Item[] {
  return membersOf(array).map(({ json }) => (json.startsWith("{") ? objectItem(json) : runtimeItem(plainText(json))));
}

function pieces(text: string, separators: Syntax["itemSeparators"]): string[] {
  if (separators === "all") return text.split(/[\s,;|]/);
  if (text.includes("\n")) return text.split("\n");
  if (/^"[^"]*"(\s+"[^"]*"|\s+[^\s"]+)*$|^([^\s",;|]+\s+)+"[^"]*"(\s+"[^"]*"|\s+[^\s"]+)*$/.test(text)) {
    return [...text.matchAll(/"([^"]*)"|\S+/g)].map(([word, quoted]) => quoted ?? word);
  }
  const splits = [",", ";", "|", "\t"].map((separator) => text.split(separator));
  const best = splits.reduce((most, split) => (split.length > most.length ? split : most));
  return best.length > 1 ? best : text.split(" ");
}

/** The items of a list that arrived as text. */
export function splitItems(text: string, separators: Syntax["itemSeparators"]): Item[] {
  const kind = containerKind(text);
  if (kind !== undefined) return kind === "array" ? jsonItems(text) : [objectItem(text.trim())];
  return pieces(text.trim(), separators)
    .map((piece) => piece.trim())
    .filter((piece) => piece !== "")
    .map(runtimeItem);
}

/** Parameters are parsed first and filled in here, so that a reference is always one value. */
export async function fillParams(params: GivenParam[], evaluator: Evaluator): Promise<GivenParam[]> {
  const filled: GivenParam[] = [];
  for (const param of params) filled.push({ ...param, value: await evaluateText(param.value, evaluator) });
  return filled;
}

async function writtenItem(item: Json, evaluator: Evaluator): Promise<Item> {
  if (typeof item !== "string") {
    const json = JSON.stringify(await evaluateJson(item, evaluator));
    return isJsonObject(item) ? objectItem(json) : runtimeItem(json);
  }
  // The item is evaluated twice, as a whole and word by word, but its backticks run once.
  const results = new Map<string, Promise<string>>();
  const once: Evaluator = {
    ...evaluator,
    substitute(command): Promise<string> {
      const result = results.get(command) ?? evaluator.substitute(command, evaluator);
      results.set(command, result);
      return result;
    },
  };
  const text = await evaluateText(item, once);
  return soleReference(item, once) ? runtimeItem(text) : { text, params: await fillParams(splitParamText(item), once) };
}

export async function evaluateItems(items: Items, evaluator: Evaluator): Promise<Item[]> {
  if (typeof items === "string")
    return splitItems(await evaluateText(items, evaluator), evaluator.syntax.itemSeparators);
  const evaluated: Item[] = [];
  for (const item of items) evaluated.push(await writtenItem(item, evaluator));
  return evaluated;
}
