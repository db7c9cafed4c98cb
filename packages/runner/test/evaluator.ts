import type { Syntax } from "@millrace/flows";
import { CommandFailed, type Evaluator } from "../src/values/evaluate.ts";
import { type Reach, runtime, Scope, type Value, written } from "../src/values/scope.ts";

const older: Syntax = {
  backticks: true,
  fillsCommands: true,
  scoped: false,
  unknownNames: "empty",
  paramsFirst: false,
  mergesEqualItems: false,
  itemSeparators: "best",
};

export const newer: Syntax = {
  backticks: false,
  fillsCommands: false,
  scoped: true,
  unknownNames: "kept",
  paramsFirst: true,
  mergesEqualItems: true,
  itemSeparators: "all",
};

interface Given {
  /** Run-time values. */
  given?: Record<string, string>;
  /** Root `env`. */
  env?: Record<string, string>;
  other?: [name: string, value: Value, reach: Reach][];
  syntax?: Syntax;
  pasteValues?: boolean;
}

/** Its commands give `<COMMAND>`, and `false` fails. */
export function evaluatorWith({
  given = {},
  env = {},
  other = [],
  syntax = older,
  pasteValues = false,
}: Given): Evaluator {
  const scope = new Scope();
  for (const [name, text] of Object.entries(env)) scope.set(name, written(text), "ambient");
  for (const [name, text] of Object.entries(given))
    scope.set(name, runtime(text), name.includes(".") ? "reference" : "filled");
  for (const [name, value, reach] of other) scope.set(name, value, reach);
  const substitute = async (command: string) => {
    if (command === "false") throw new CommandFailed("`false` failed");
    return `<${command}>`;
  };
  return { scope, syntax, pasteValues, substitute };
}
