/**
 * Where a piece of text came from, which decides what a shell may do with it.
 * `source` is the literal text of a default parameter, and is code. `written` text splits and globs.
 * `runtime` text only splits.
 */
export type Origin = "source" | "written" | "runtime";

export interface Piece {
  text: string;
  origin: Origin;
}

export type Value = Piece[];

export function written(text: string): Value {
  return [{ text, origin: "written" }];
}

export function runtime(text: string): Value {
  return [{ text, origin: "runtime" }];
}

export function textOf(value: Value): string {
  let text = "";
  for (const piece of value) text += piece.text;
  return text;
}

export function isRuntime(value: Value): boolean {
  return value.some((piece) => piece.origin === "runtime");
}
