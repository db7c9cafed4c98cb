import type { Audience } from "@millrace/settings/declaration";
import type { Command } from "commander";
import { type Action, addSettings, invocationOf } from "../invocation.ts";

export const RUN_ID = ["-r, --run-id <id>", "which run (default: the latest)"] as const;
export const JSON_OUTPUT = ["--json", "print JSON"] as const;

/** Declares a command. Its code is loaded only when it runs. */
export function define(
  parent: Command,
  usage: string,
  about: string,
  load: () => Promise<Action>,
  audiences: Audience[] = ["all"],
): Command {
  const command = parent.command(usage).description(about).option("-q, --quiet", "print only what went wrong");
  // Declaring every setting for every command would slow every start.
  parent.hook("preSubcommand", (_parent, chosen) => void (chosen === command && addSettings(command, audiences)));
  return command.action(async () => {
    const invocation = await invocationOf(command);
    process.exitCode = await (await load())(invocation);
  });
}

export function withRunOptions(command: Command): Command {
  return command
    .option("-p, --params <text>", "parameters, as in 'A=1 B=\"two words\"' or JSON")
    .option("-r, --run-id <id>", "an id of your own for the run")
    .option("-N, --name <name>", "keep its history under this name")
    .option("--input <json>", "the input of a script flow")
    .option(...JSON_OUTPUT);
}
