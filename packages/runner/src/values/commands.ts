import { UserError } from "@millrace/model";
import { backticksAt, type Evaluator, evaluateText } from "./evaluate.ts";
import { soleReference } from "./references.ts";
import { runtime, Scope, textOf } from "./scope.ts";
import { Carriers } from "./shell/carriers.ts";
import { applyEdits, type Choice, type Edit, isPositional, literalEdits } from "./shell/choose.ts";
import { shellSourceIndex } from "./words.ts";

export interface ShellSource {
  /** The source needs the carriers, in its environment or as its prelude. */
  source: string;
  carriers: Carriers;
}

export interface SourceOptions {
  /** It is a one-line command, whose backticks are the engine's where the syntax says so. */
  oneLine: boolean;
  /** Every known name is filled in, as for a shell elsewhere. */
  fillsAll?: boolean;
  /** The command gets its own arguments, so `$1` is not the flow's parameter. */
  ownArguments?: boolean;
}

/** The commands between backticks in a one-line command. */
export function backticksIn(written: string): { command: string; start: number; end: number }[] {
  const all: ReturnType<typeof backticksIn> = [];
  for (const { index } of written.matchAll(/\\.|`/gs)) {
    const found = index < (all.at(-1)?.end ?? 0) ? undefined : backticksAt(written, index);
    if (found) all.push({ ...found, start: index });
  }
  return all;
}

/** Runs a command's backticks, and puts a reference to the result in the place of each. */
async function prepared(written: string, evaluator: Evaluator, options: SourceOptions): Promise<[string, Choice]> {
  const scope = new Scope(evaluator.scope);
  const edits: Edit[] = [];
  for (const { command, start, end } of options.oneLine && evaluator.syntax.backticks ? backticksIn(written) : []) {
    const name = `backticks_${edits.length + 1}`;
    scope.set(name, runtime(await evaluator.substitute(command, evaluator)), "reference");
    edits.push({ start, end, text: `\${${name}}` });
  }
  return [applyEdits(written, edits), { scope, syntax: evaluator.syntax, fillsAll: options.fillsAll ?? false }];
}

function pasteInto(source: string, choice: Choice): string {
  const edits = literalEdits(source, choice, (value, { start, end, binding }) => {
    const alone = source[start - 1] === "'" && source[end] === "'" && binding?.reach !== "reference";
    return alone && !choice.fillsAll ? undefined : textOf(value);
  });
  return applyEdits(source, edits);
}

/** Fills in source for an sh-like shell, so that run-time values stay text wherever they stand. */
export async function fillShellSource(
  written: string,
  evaluator: Evaluator,
  options: SourceOptions,
): Promise<ShellSource> {
  const carriers = new Carriers();
  if (!/[$`]|\(\(/.test(written)) return { source: written, carriers };
  const [source, choice] = await prepared(written, evaluator, options);
  if (evaluator.pasteValues) return { source: pasteInto(source, choice), carriers };
  const needsParsing = /\(\(|\[|\blet\b|\$\{\w+:[^-]/.test(source) || literalEdits(source, choice, () => "").length > 0;
  if (!needsParsing && !source.includes("\\$")) return { source, carriers };
  const { rewrite } = await import("./shell/rewrite.ts");
  const start = { place: "words", ownArguments: options.ownArguments ?? false } as const;
  return { source: rewrite(source, choice, carriers, start), carriers };
}

/** Source that needs nothing from its environment. */
export async function fillIsolatedSource(written: string, evaluator: Evaluator, ownArguments = false): Promise<string> {
  const { source, carriers } = await fillShellSource(written, evaluator, {
    oneLine: true,
    fillsAll: true,
    ownArguments,
  });
  return carriers.prelude() + source;
}

/** Fills in source in a language whose quoting we do not know. It refuses a run-time value that could be code there. */
export async function fillForeignSource(
  written: string,
  evaluator: Evaluator,
  options: SourceOptions,
): Promise<string> {
  const [source, choice] = await prepared(written, evaluator, options);
  const edits = literalEdits(source, choice, (value, reference) => {
    if (options.ownArguments && isPositional(reference) && !reference.braced) return undefined;
    const plain = value.every(({ text, origin }) => origin !== "runtime" || /^[\p{L}\p{N} _.,:/@%+=-]*$/u.test(text));
    if (plain || evaluator.pasteValues) return textOf(value);
    throw new UserError(
      `the value of ${reference.name} has characters that could be code in this script's language; ` +
        "read it from the environment instead (the step's env can name it), or set pasteValues: true",
    );
  });
  return applyEdits(source, edits);
}

/** Fills in a program and its arguments, each kept whole. Unknown names stay as written. */
export async function fillWords(words: string[], evaluator: Evaluator): Promise<string[]> {
  const sourceIndex = shellSourceIndex(words);
  const filled: string[] = [];
  for (const [index, word] of words.entries()) {
    // `sh -c "${SCRIPT}"` asks for the value to be run.
    const isSource = index === sourceIndex && soleReference(word, evaluator) === undefined;
    filled.push(
      isSource
        ? await fillIsolatedSource(word, evaluator, index < words.length - 1)
        : await evaluateText(word, evaluator, { keeps: "all" }),
    );
  }
  return filled;
}
