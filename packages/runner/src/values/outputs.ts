import { type Outputs, parsePath, plainText, selectJson } from "@millrace/flows";
import { type Json, messageOf, parseJson, UserError } from "@millrace/model";
import { stringify } from "lossless-json";
import { parse } from "yaml";

function* outputEntries(text: string): Generator<[name: string, value: string]> {
  const lines = text.split(/\r?\n/);
  for (let index = 0; index < lines.length; index++) {
    const line = lines[index] ?? "";
    if (line.trim() === "") continue;
    const [, name = "", operator, rest = ""] = /^(.*?)(=|<<)(.*)$/s.exec(line) ?? [];
    if (operator === undefined)
      throw new UserError(`line ${index + 1} of the output file is not name=value or name<<END`);
    const end = operator === "=" ? index : lines.indexOf(rest, index + 1);
    if (end < 0) throw new UserError(`output "${name}" opens a block, but no line "${rest}" ends it`);
    yield [name, operator === "=" ? rest : lines.slice(index + 1, end).join("\n")];
    index = end;
  }
}

/** Reads what a step wrote to its output file, which must be each declared name exactly once. */
export function parseOutputFile(text: string, declared: Outputs["declared"]): Record<string, string> {
  const values = new Map<string, string>();
  for (const [name, value] of outputEntries(text)) {
    const type = declared.find((output) => output.name === name)?.type;
    if (type === undefined) throw new UserError(`output "${name}" is not declared; add it to the step's outputs`);
    if (values.has(name)) throw new UserError(`output "${name}" was written twice; write it once`);
    if (type === "json" && parseJson(value) === undefined) throw new UserError(`output "${name}" is not valid JSON`);
    values.set(name, value);
  }
  const missing = declared.find(({ name }) => !values.has(name))?.name;
  if (missing !== undefined) {
    throw new UserError(`output "${missing}" was not written; append ${missing}=VALUE to "$DAGU_OUTPUT_FILE"`);
  }
  return Object.fromEntries(values);
}

/** The JSON text of a JSON or YAML document, with every digit of its numbers. `what` names it in an error. */
export function documentJson(text: string, format: "json" | "yaml", what: string): string {
  try {
    if (format === "json") JSON.parse(text);
    else if (parseJson(text) === undefined) {
      return stringify(parse(text, { merge: true, intAsBigInt: true, logLevel: "error" })) ?? "null";
    }
    return text;
  } catch (error) {
    throw new UserError(`${what} is not valid ${format.toUpperCase()}: ${messageOf(error).split("\n")[0]}`);
  }
}

export function selected(json: string, select: string | undefined): string {
  const keys = select === undefined || select === "." ? [] : parsePath(/^[.[]/.test(select) ? select : `.${select}`);
  if (keys === undefined) throw new UserError(`select "${select}" is not a path such as .items[0].name`);
  return selectJson(json, keys) ?? "null";
}

/** The value of a JSON text. One that holds a number too long to survive parsing stays JSON text. */
export function storable(json: string): Json {
  const hasLongNumber = /\d{16}/.test(json.replace(/"[^"\\]*(?:\\.[^"\\]*)*"/g, ""));
  return hasLongNumber ? plainText(json) : (parseJson(json) ?? null);
}
