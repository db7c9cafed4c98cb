import type { Command } from "commander";
import { define, JSON_OUTPUT } from "./define.ts";

export function addSchedules(program: Command): void {
  const load = (): Promise<typeof import("../commands/schedules.ts")> => import("../commands/schedules.ts");
  program.commandsGroup("Schedules and queues:");
  define(
    program,
    "schedules [flow]",
    "List the schedules, or what became of a flow's last planned times",
    async () => (await load()).schedules,
  ).option(...JSON_OUTPUT);
  define(program, "suspend <flow>", "Keep a flow's schedule from firing", async () => (await load()).suspend(true));
  define(program, "resume <flow>", "Let a suspended schedule fire again", async () => (await load()).suspend(false));
  define(
    program,
    "backfill <flow>",
    "Queue a run for each planned time in a past range",
    async () => (await load()).backfill,
  )
    .requiredOption(
      "--from <time>",
      "as in 2030-01-31 or 2030-01-31T09:00, in the schedule's zone unless it has an offset",
    )
    .option("--to <time>", "likewise, and included (default: now)")
    .option("--dry-run", "only list the times")
    .option(...JSON_OUTPUT);
  define(
    program,
    "queues [queue]",
    "List the queues, or one queue's runs in order",
    async () => (await import("../commands/queues.ts")).queues,
  ).option(...JSON_OUTPUT);
}
