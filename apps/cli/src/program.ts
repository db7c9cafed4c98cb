import { VERSION } from "@millrace/model";
import { Command } from "commander";
import { addAccess } from "./usage/access.ts";
import { addInspecting } from "./usage/looking.ts";
import { addRunning } from "./usage/running.ts";
import { addSchedules } from "./usage/schedules.ts";
import { addServers } from "./usage/servers.ts";

export function createProgram(): Command {
  const program = new Command("millrace")
    .description("A workflow engine for shell scripts. Try: millrace start FILE.yaml")
    .version(VERSION)
    .enablePositionalOptions()
    .helpCommand(false);
  for (const addGroup of [addRunning, addInspecting, addSchedules, addAccess, addServers]) addGroup(program);
  return program;
}
