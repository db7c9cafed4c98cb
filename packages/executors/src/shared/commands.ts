import { UserError } from "@millrace/model";
import type { Context, Outcome, Spec } from "../executor.ts";
import { filledText, listOf } from "./settings.ts";

/** The entry of `operations` that the step's command names, in any letter case. */
export async function chooseOperation<Operation>(
  executor: string,
  operations: Record<string, Operation>,
  spec: Spec,
  context: Context,
): Promise<Operation> {
  const name = (await context.fill.text(spec.commands.join(" "))).trim().toLowerCase();
  const chosen = Object.entries(operations).find(([key]) => key === name);
  if (chosen !== undefined) return chosen[1];
  throw new UserError(`${executor}: "${name}" is no operation; use one of ${Object.keys(operations).join(", ")}`);
}

/** A `shell` setting: a list of words, or one text such as `bash -e`. */
export const shellWords = listOf(filledText).transform((words) =>
  words.length === 1 ? words.flatMap((line) => line.trim().split(/\s+/)) : words,
);

/** The program and arguments for a command that runs elsewhere. With no shell, operators are plain arguments. */
export async function commandWords(command: string, shell: string[] | undefined, context: Context): Promise<string[]> {
  if (shell === undefined || shell.length === 0) return context.fill.words(command);
  const takesSource = /^-[a-z]*c$/.test(shell.at(-1) ?? "");
  return [...shell, ...(takesSource ? [] : ["-c"]), await context.fill.shellSource(command)];
}

/** Runs commands in order, up to the first that fails. `run` gives the exit code. */
export async function runInOrder(
  commands: string[],
  context: Context,
  run: (command: string) => Promise<number>,
): Promise<Outcome> {
  for (const command of commands) {
    if (context.stop.aborted || context.kill.aborted) return { exitCode: 1, message: "the step was stopped" };
    const exitCode = await run(command);
    if (exitCode !== 0) return { exitCode };
  }
  return { exitCode: 0 };
}
