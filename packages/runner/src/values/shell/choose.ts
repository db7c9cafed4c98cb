import { fitsProcess } from "../environment.ts";
import { isScopedAt, type Names, type Reference, referenceAt } from "../references.ts";
import { textOf, type Value, written } from "../scope.ts";
import { applyForm, needsOperand } from "./expansions.ts";

/** Which references of a command or script are filled in. The others are left to whatever runs it. */
export interface Choice extends Names {
  syntax: { scoped: boolean; fillsCommands: boolean };
  /** Every known name is filled in, in any quotes, and none is left to the environment. */
  fillsAll: boolean;
}

export interface Edit {
  start: number;
  end: number;
  text: string;
}

export function isPositional({ name }: Reference): boolean {
  return /^\d+$/.test(name);
}

function isOurs(reference: Reference, choice: Choice): boolean {
  const { binding } = reference;
  if (binding === undefined) return false;
  if (choice.fillsAll || binding.reach === "reference") return true;
  if (binding.reach === "filled" && (choice.syntax.fillsCommands || isPositional(reference))) return true;
  return !fitsProcess(textOf(binding.value));
}

/** Returns the value to fill in, or undefined if the reference is left to the program. */
export function chosenValue(reference: Reference, choice: Choice): Value | undefined {
  if (!isOurs(reference, choice)) return undefined;
  const { name, binding, form } = reference;
  if (form === undefined) return binding?.value;
  // Only the shell can read an operand with quotes, commands or variables of its own, or carry out an assignment.
  const isShells = /[$`"'\\~]|\[:/.test(form.operand) || /[=?]$/.test(form.operator);
  if (isShells && needsOperand(binding?.value, form.operator)) return undefined;
  return applyForm(name, binding?.value, form.operator, written(form.operand));
}

/** The edits for a text in which no shell looks for references. `render` may decline by giving nothing. */
export function literalEdits(
  text: string,
  choice: Choice,
  render: (value: Value, reference: Reference) => string | undefined,
): Edit[] {
  const edits: Edit[] = [];
  for (const { 0: token, index } of text.matchAll(/\\?\$/g)) {
    if (index < (edits.at(-1)?.end ?? 0)) continue;
    if (token !== "$") {
      if (choice.syntax.scoped && isScopedAt(text, index + 1)) edits.push({ start: index, end: index + 1, text: "" });
      continue;
    }
    const reference = referenceAt(text, index, choice);
    const value = reference && chosenValue(reference, choice);
    const rendered = value && render(value, reference);
    if (reference && rendered !== undefined) edits.push({ start: index, end: reference.end, text: rendered });
  }
  return edits;
}

/** Applies edits that do not overlap, passing the text between them through `keep`. */
export function applyEdits(text: string, edits: Edit[], keep = (kept: string): string => kept): string {
  let result = "";
  let done = 0;
  for (const edit of edits.toSorted((a, b) => a.start - b.start || a.end - b.end)) {
    result += keep(text.slice(done, edit.start)) + edit.text;
    done = edit.end;
  }
  return result + keep(text.slice(done));
}
