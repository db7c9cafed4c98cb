import type { Command } from "commander";
import { define, JSON_OUTPUT, RUN_ID, withRunOptions } from "./define.ts";

export function addInspecting(program: Command): void {
  const check = (): Promise<typeof import("../commands/check.ts")> => import("../commands/check.ts");
  const look = (): Promise<typeof import("../commands/look.ts")> => import("../commands/look.ts");
  program.commandsGroup("Checking files:");
  define(
    program,
    "validate [flows...]",
    "Check flows, or a folder of them, running nothing",
    async () => (await check()).validate,
  ).option(...JSON_OUTPUT);
  withRunOptions(
    define(
      program,
      "dry <flow> [params...]",
      "Show what a run would do, running nothing",
      async () => (await check()).dry,
    ),
  );
  define(program, "schema", "Print the JSON Schema of flow files, for editors", async () => (await check()).schema, []);

  program.commandsGroup("Looking:");
  define(program, "status <flow>", "Show a run and its steps", async () => (await look()).status)
    .option(...RUN_ID)
    .option(...JSON_OUTPUT);
  define(program, "outputs <flow>", "Print a run's collected outputs", async () => (await look()).outputs)
    .option(...RUN_ID)
    .option(...JSON_OUTPUT);
  define(
    program,
    "logs <flow> [step]",
    "Print what a run's steps printed",
    async () => (await import("../commands/logs.ts")).logs,
  )
    .option(...RUN_ID)
    .option("-f, --follow", "keep printing until the run ends")
    .option(...JSON_OUTPUT);
  define(program, "flows", "List the flows", async () => (await look()).flows).option(...JSON_OUTPUT);
  define(program, "runs [flow]", "List runs, newest first", async () => (await look()).runs)
    .option("--status <status>", "only those with this status")
    .option("--limit <n>", "how many", "20")
    .option(...JSON_OUTPUT);
  define(program, "workers", "List the workers", async () => (await look()).workers).option(...JSON_OUTPUT);
}
