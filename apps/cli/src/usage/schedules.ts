import type { Command } from "commander";

export function addSchedules(program: Command): void {
  program.commandsGroup("Schedules:");
}
