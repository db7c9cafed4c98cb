import type { Command } from "commander";

export function addAccess(program: Command): void {
  program.commandsGroup("Access:");
}
