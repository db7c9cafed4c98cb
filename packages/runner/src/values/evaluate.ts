import { homedir } from "node:os";
import { resolve } from "node:path";
import type { Syntax } from "@millrace/flows";
import { isJsonObject, type Json, type JsonObject, UserError } from "@millrace/model";
import { type Reference, referenceAt } from "./references.ts";
import type { Scope } from "./scope.ts";
import { runtime, textOf, type Value } from "./scope.ts";
import { applyForm, needsOperand } from "./shell/expansions.ts";

/** Everything that is needed to evaluate a written text. */
export interface Evaluator {
  scope: Scope;
  syntax: Syntax;
  pasteValues: boolean;
  /** Runs a written command and gives its trimmed output. Throws `CommandFailed`. */
  substitute(command: string, evaluator: Evaluator): Promise<string>;
}

export class CommandFailed extends UserError {}

export interface Reading {
  /** Which unknown names stay as written, whatever the syntax says. `bare` keeps `$NAME` and empties `${NAME}`. */
  keeps?: "all" | "bare";
  /** `all` runs `$(…)` as well as backticks. Left out, the syntax decides about backticks. */
  runs?: "all" | "nothing";
  /** The text is a default parameter, and so is source for a shell. */
  isSource?: boolean;
}

interface Span {
  end: number;
  value: Value;
}

const backticks = /`((?:\\.|[^`\\])+)`/sy;

/** The command between the backticks that open at `start`. */
export function backticksAt(text: string, start: number): { command: string; end: number } | undefined {
  backticks.lastIndex = start;
  const command = backticks.exec(text)?.[1];
  return command === undefined ? undefined : { command: command.replaceAll("\\`", "`"), end: backticks.lastIndex };
}

function parenthesesAt(text: string, start: number): { command: string; end: number } | undefined {
  let depth = 0;
  for (const { 0: token, index } of text.slice(start).matchAll(/\\.|'[^']*'|"(?:\\.|[^"\\])*"|[()]/gs)) {
    if (token === "(") depth++;
    if (token !== ")" || --depth > 0) continue;
    const end = start + index + 1;
    const arithmetic = text.startsWith("$((", start);
    return { command: arithmetic ? `echo ${text.slice(start, end)}` : text.slice(start + 2, end - 1), end };
  }
  return undefined;
}

async function valueOfReference(
  reference: Reference,
  evaluator: Evaluator,
  reading: Reading,
): Promise<Value | undefined> {
  const { name, binding, form, braced } = reference;
  if (binding === undefined) {
    const kept = reading.keeps === "all" ? form === undefined : reading.keeps === "bare" && !braced;
    if (kept || (evaluator.syntax.unknownNames === "kept" && reading.keeps !== "bare")) return undefined;
  }
  if (form === undefined) return binding?.value ?? [];
  const written = form.operand.replace(/^(["'])(.*)\1$/s, "$2");
  const operand = needsOperand(binding?.value, form.operator) ? await evaluate(written, evaluator, reading) : [];
  return applyForm(name, binding?.value, form.operator, operand);
}

async function spanAt(text: string, at: number, evaluator: Evaluator, reading: Reading): Promise<Span | undefined> {
  const runsBackticks = reading.runs === "all" || (reading.runs === undefined && evaluator.syntax.backticks);
  const next = text[at + 1];
  if (text[at] === "\\") {
    const escapes = next === "$" || (next === "`" && runsBackticks);
    return escapes ? { end: at + 2, value: [{ text: next, origin: "written" }] } : undefined;
  }
  if (text[at] === "`" || next === "(") {
    const found =
      text[at] === "`" ? runsBackticks && backticksAt(text, at) : reading.runs === "all" && parenthesesAt(text, at);
    return found ? { end: found.end, value: runtime(await evaluator.substitute(found.command, evaluator)) } : undefined;
  }
  const reference = referenceAt(text, at, evaluator);
  const value = reference && (await valueOfReference(reference, evaluator, reading));
  return value && { end: reference.end, value };
}

/** Fills in references and runs backticks, in one pass: what they give is never searched again. */
export async function evaluate(text: string, evaluator: Evaluator, reading: Reading = {}): Promise<Value> {
  const origin = reading.isSource ? "source" : "written";
  const value: Value = [];
  let done = 0;
  for (const { index } of text.matchAll(/[$`\\]/g)) {
    const span = index < done ? undefined : await spanAt(text, index, evaluator, reading);
    if (span === undefined) continue;
    if (index > done) value.push({ text: text.slice(done, index), origin });
    for (const piece of span.value) value.push(piece.origin === "source" ? { text: piece.text, origin } : piece);
    done = span.end;
  }
  if (done < text.length) value.push({ text: text.slice(done), origin });
  return value;
}

export async function evaluateText(text: string, evaluator: Evaluator, reading?: Reading): Promise<string> {
  return textOf(await evaluate(text, evaluator, reading));
}

/** An absolute path, from one that may be relative to `folder` or start with `~`. */
export async function evaluatePath(text: string, folder: string, evaluator: Evaluator): Promise<string> {
  const path = await evaluateText(text, evaluator);
  if (!/^~(\/|$)/.test(path)) return resolve(folder, path);
  return resolve(textOf(evaluator.scope.get("HOME")?.value ?? []) || homedir(), `.${path.slice(1)}`);
}

/** Evaluates every string, at any depth. */
export async function evaluateJson(json: Json, evaluator: Evaluator, reading?: Reading): Promise<Json> {
  if (typeof json === "string") return evaluateText(json, evaluator, reading);
  if (isJsonObject(json)) return evaluateObject(json, evaluator, reading);
  if (!Array.isArray(json)) return json;
  const items: Json[] = [];
  for (const item of json) items.push(await evaluateJson(item, evaluator, reading));
  return items;
}

export async function evaluateObject(object: JsonObject, evaluator: Evaluator, reading?: Reading): Promise<JsonObject> {
  const entries: [string, Json][] = [];
  for (const [key, item] of Object.entries(object)) entries.push([key, await evaluateJson(item, evaluator, reading)]);
  return Object.fromEntries(entries);
}
