import type { Labels } from "@millrace/model";
import { messageOf } from "@millrace/model";
import { RE2JS } from "re2js";
import type { Variable } from "../../definition.ts";
import { quote, type Report } from "../report.ts";
import type { Scalar } from "../tree.ts";
import { key } from "./record.ts";
import {
  choice,
  convert,
  either,
  flag,
  list,
  mapOf,
  named,
  placedText,
  type Shape,
  scalar,
  text,
  textMap,
} from "./shape.ts";

// Shapes that the root, steps and defaults share.

/** A value that may be empty. */
const typedText = scalar(
  "text (in quotes, if it starts with a bracket)",
  { type: ["string", "number", "boolean", "null"] },
  (node) => node.text,
);

function variable(name: Scalar, value: string, field: string, report: Report): Variable[] {
  if (/^[^=]+$/.test(name.text)) return [{ name: name.text, value }];
  return report.error(name, `${quote(name.text)} in ${field} cannot name a variable; write NAME: value`) ?? [];
}

const variableMap = convert(mapOf(typedText), (entries, field, report) =>
  entries.flatMap(([name, value]) => variable(name, value, field, report)),
);

const assignment = convert(placedText, (node, field, report) => {
  const [, name, value = ""] = /^([^=]+)=(.*)$/s.exec(node.text) ?? [];
  if (name !== undefined) return [{ name: name.trim(), value }];
  return report.error(node, `${quote(node.text)} in ${field} has no value; write NAME=value`);
});

export const variables: Shape<Variable[]> = named(
  "variables",
  either(
    variableMap,
    convert(list(either(variableMap, assignment)), (groups) => groups.flat()),
  ),
);

function splitWords(line: string): string[] {
  const words = line.match(/(?:"[^"]*"|'[^']*'|\S)+/g) ?? [];
  return words.map((word) => word.replace(/"([^"]*)"|'([^']*)'/g, "$1$2"));
}

/** A program and its arguments, as a line or as a list. */
export const words: Shape<string[]> = named("words", either(convert(text, splitWords), list(text)));

const UNIT_MS: Record<string, number> = { d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000 };

/** It is read as milliseconds. */
export function durationMs(text: string): number | undefined {
  if (text !== "0" && !/^(\d{1,6}(\.\d+)?[dhms])*$/.test(text)) return undefined;
  const parts = [...text.matchAll(/([\d.]+)([dhms])/g)];
  return Math.round(parts.reduce((sum, [, amount, unit = ""]) => sum + Number(amount) * (UNIT_MS[unit] ?? 0), 0));
}

export const duration = scalar("a duration such as 90m or 1d6h", { type: "string" }, ({ text }) => durationMs(text));

export const selector: Shape<Labels> = either(
  textMap,
  convert(choice("local"), () => ({})),
);

/** Why a regular expression is not one in Go's syntax. */
export function patternFault(pattern: string): string | undefined {
  try {
    RE2JS.compile(pattern);
    return undefined;
  } catch (error) {
    return `${quote(pattern)} is not a regular expression in RE2's syntax: ${messageOf(error).slice(0, 200)}`;
  }
}

/** Text to look for, or `re:` and a pattern. Dagu loads a file with a bad pattern, so that is only a warning. */
export function matcher(node: Scalar, field: string, report: Report): string {
  const fault = node.text.startsWith("re:") && patternFault(node.text.slice(3));
  if (fault) report.warn(node, `${field} can never match, since ${fault}`);
  return node.text;
}

/** Keys that the root sets for all steps, and a step for itself. */
export const inheritedKeys = {
  logOutput: key(choice("separate", "merged"), "Whether standard output and standard error share one log."),
  onWorkerLost: key(choice("rerun", "fail"), "What becomes of a step whose worker dies.", "any"),
  pasteValues: key(flag, "Paste run-time values into commands as code, as Dagu does.", "any"),
};
