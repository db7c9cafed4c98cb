import type { GivenParam, GivenParams, Json } from "@millrace/model";
import { defaultLimits, type Limits, overLimit, Refusal } from "@millrace/model";
import { containerKind, membersOf, plainText } from "./json-text.ts";

const QUOTED = String.raw`"(?:[^"\\]|\\[^])*"`;
const UNQUOTED = String.raw`\x60[^\x60]*\x60|\$\{[^{}]*\}|\S`;
const piecesWithQuotes = new RegExp(String.raw`${QUOTED}|[^\s"\x60$]+|${UNQUOTED}`, "g");
const piecesWithoutQuotes = new RegExp(String.raw`[^\s\x60$]+|${UNQUOTED}`, "g");
const whollyQuoted = new RegExp(`^${QUOTED}$`);
const leadingName = /^([\p{L}_][\p{L}\p{N}_.-]*|\d+)=/u;

function splitName(word: string): GivenParam {
  const name = leadingName.exec(word)?.[1];
  return name === undefined ? { value: word } : { name, value: word.slice(name.length + 1) };
}

function rawParams(text: string): GivenParam[] {
  const words: string[] = [];
  let pieces = piecesWithQuotes;
  for (let at = 0; ; at = pieces.lastIndex) {
    pieces.lastIndex = at;
    const piece = pieces.exec(text);
    if (!piece) return words.map(splitName);
    words.push(`${piece.index === at ? (words.pop() ?? "") : ""}${piece[0]}`);
    if (piece[0] !== '"' || pieces === piecesWithoutQuotes) continue;
    // If one quote is never closed, no later one is. Searching for the end of each would take quadratic time.
    pieces = piecesWithoutQuotes;
    pieces.lastIndex = piece.index + 1;
  }
}

function unquoted(param: GivenParam): GivenParam {
  if (!whollyQuoted.test(param.value)) return param;
  return { ...param, value: param.value.slice(1, -1).replace(/\\(["\\])/g, "$1") };
}

function hasOpenQuote({ value }: GivenParam): boolean {
  return value.startsWith('"') && !new RegExp(`^${QUOTED}`).test(value);
}

/** Reads `value` and `NAME=value` words, or a JSON object or array. Quotes are removed; backticks stay in the value. */
export function splitParamText(text: string): GivenParam[] {
  if (containerKind(text) === undefined) return rawParams(text).map(unquoted);
  return membersOf(text).map(({ key, json }) =>
    key === undefined ? { value: plainText(json) } : { name: key, value: plainText(json) },
  );
}

/** The parameters of a text that is wholly `NAME=value` words. */
export function namedWords(text: string): GivenParam[] | undefined {
  const params = rawParams(text);
  const fits = params.length > 0 && params.every((param) => param.name !== undefined && !hasOpenQuote(param));
  return fits ? params.map(unquoted) : undefined;
}

/** Returns a parameter's name, or else its position in the list, counted from 1. */
export function paramName(param: { name?: string }, index: number): string {
  return param.name ?? String(index + 1);
}

function refuse(message: string): never {
  throw new Refusal("invalid", "INVALID_REQUEST", message);
}

function fromText(text: string): GivenParams {
  if (containerKind(text) !== undefined) return { list: splitParamText(text), json: text.trim() };
  if (/^\s*[{[]/.test(text)) {
    refuse("params start like JSON but are not valid JSON; mend them, or put a plain value in double quotes");
  }
  const params = rawParams(text);
  const open = params.findIndex(hasOpenQuote);
  if (open >= 0) {
    refuse(
      `parameter ${paramName(params[open] ?? {}, open)} opens a double quote that is never closed; write \\" for a quote`,
    );
  }
  return { list: params.map(unquoted) };
}

function fromArgument(argument: string): GivenParams {
  if (argument === "") return { list: [{ value: "" }] };
  if (!leadingName.test(argument)) return fromText(argument);
  return { list: namedWords(argument) ?? [splitName(argument)] };
}

function fromJson(json: Json): GivenParams {
  if (typeof json === "string") return fromText(json);
  if (typeof json !== "object") refuse(`params must be an object, an array or text, not ${json}`);
  return fromText(JSON.stringify(json));
}

function check(param: GivenParam, index: number): void {
  const name = paramName(param, index);
  if (name === "" || name.includes("="))
    refuse(`"${name}" cannot name a parameter: a name is not empty and has no "="`);
  if (/[\0\p{Cs}]/u.test(name + param.value)) {
    refuse(
      `parameter ${JSON.stringify(name)} holds a NUL or broken Unicode, which no variable can; encode it, say as base64`,
    );
  }
}

function tooMany(count: number, limits: Limits): never {
  throw new Refusal("invalid", "LIMIT_EXCEEDED", `${count} parameters are too many; ${overLimit(limits, "params")}`);
}

/** Reads `--params` (`text`), the arguments after `--` (`args`), and the `params` of a request (`json`). */
export function givenParams(
  { text, args = [], json }: { text?: string; args?: string[]; json?: Json },
  limits: Limits = defaultLimits,
): GivenParams {
  const texts = [text ?? "", ...args, typeof json === "string" ? json : (JSON.stringify(json) ?? "")];
  const bytes = texts.reduce((sum, each) => sum + Buffer.byteLength(each), 0);
  if (bytes > limits.paramsBytes)
    throw new Refusal("invalid", "LIMIT_EXCEEDED", `params has ${bytes} bytes; ${overLimit(limits, "paramsBytes")}`);
  if (args.length > limits.params) tooMany(args.length, limits);
  const sources = [
    ...(json === undefined || json === null ? [] : [fromJson(json)]),
    ...(text === undefined ? [] : [fromText(text)]),
    ...args.map(fromArgument),
  ].filter((source) => source.list.length > 0);
  const list = sources.flatMap((source) => source.list);
  if (list.length > limits.params) tooMany(list.length, limits);
  list.forEach(check);
  const whole = sources.length === 1 ? sources[0]?.json : undefined;
  return whole === undefined ? { list } : { list, json: whole };
}

/** The text form, which `splitParamText` reads back. */
export function formatParams(list: GivenParam[]): string {
  const word = ({ name, value }: GivenParam): string => {
    const plain = !/[\s"`]|\$\{/.test(value) && (name !== undefined || !/^$|^[{[]|=/.test(value));
    const text = plain ? value : `"${value.replace(/["\\]/g, "\\$&")}"`;
    return name === undefined ? text : `${name}=${text}`;
  };
  return list.map(word).join(" ");
}
