import { messageOf, UserError } from "@millrace/model";
import type { Context, Outcome, Spec } from "../executor.ts";
import { chooseOperation } from "../shared/commands.ts";
import { resolvePath } from "../shared/files.ts";
import { readSettings } from "../shared/settings.ts";
import { untilStopped } from "../shared/stopping.ts";
import { makeFolder, remove, write } from "./change.ts";
import { list, read, stat } from "./inspect.ts";
import { type FileAction, type FileTask, schema } from "./task.ts";
import { copy, move } from "./transfer.ts";

const actions: Record<string, FileAction> = { copy, delete: remove, list, mkdir: makeFolder, move, read, stat, write };

export function execute(spec: Spec, context: Context): Promise<Outcome> {
  return runFileAction("file", actions, spec, context);
}

/** Runs the action that the step names, and prints its result. `family` names the actions in messages. */
export async function runFileAction(
  family: string,
  choices: Record<string, FileAction>,
  spec: Spec,
  context: Context,
): Promise<Outcome> {
  const action = await chooseOperation(family, choices, spec, context);
  const operation = spec.commands.join(" ");
  const settings = await readSettings(`${family}.${operation}`, schema, spec.config, context);
  const pathOf: FileTask["pathOf"] = (key) => {
    const written = settings[key];
    if (written === undefined) throw new UserError(`${key} is required`);
    return resolvePath(context.stepDir, written, context);
  };
  try {
    const result = await untilStopped(context, (signal) => action({ ...settings, pathOf, context, signal }));
    const dryRun = settings.dryRun || undefined;
    if (result !== undefined) context.stdout(`${JSON.stringify({ operation, ...result, dryRun })}\n`);
    return { exitCode: 0 };
  } catch (error) {
    return { exitCode: 1, message: `${family}.${operation}: ${messageOf(error)}` };
  }
}
