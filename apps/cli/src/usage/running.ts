import { type Command, Option } from "commander";
import type { Action } from "../invocation.ts";
import { Signals } from "../signals.ts";
import { define, JSON_OUTPUT, RUN_ID, withRunOptions } from "./define.ts";

function running(verb: "start" | "retry" | "restart"): () => Promise<Action> {
  return async () => {
    const { withDatabaseStarting } = await import("../local/database.ts");
    // From before the database starts, so that an early Ctrl-C does not leave it running.
    const signals = new Signals();
    return (invocation) =>
      withDatabaseStarting(invocation.settings, async () =>
        (await import("../commands/start.ts"))[verb](invocation, signals),
      );
  };
}

export function addRunning(program: Command): void {
  const control = (): Promise<typeof import("../commands/control.ts")> => import("../commands/control.ts");
  program.commandsGroup("Running flows:");
  withRunOptions(define(program, "start <flow> [params...]", "Run a flow and wait for it", running("start")))
    .option("--from-run-id <id>", "take the definition and the parameters from this run")
    .option("-n, --no-queue", "start at once, whatever its queue's limit");
  withRunOptions(
    define(
      program,
      "enqueue <flow> [params...]",
      "Queue a run for the workers",
      async () => (await import("../commands/start.ts")).enqueue,
    ),
  ).option("-u, --queue <name>", "the queue to put it in");
  define(program, "retry <flow>", "Run a run's failed steps, and what follows them, again", running("retry"))
    .option(...RUN_ID)
    .addOption(new Option("--req <id>").hideHelp())
    .option("--step <name>", "run only this step")
    .option(...JSON_OUTPUT);
  define(program, "restart <flow>", "Stop a run, and run it afresh", running("restart"))
    .option(...RUN_ID)
    .option(...JSON_OUTPUT);
  define(program, "stop <flow>", "Ask a flow's runs to stop", async () => (await control()).stop)
    .option("-r, --run-id <id>", "only this run")
    .option("--force", "kill their steps at once");
  define(program, "dequeue [flow]", "Take a waiting run out of its queue", async () => (await control()).dequeue)
    .option("-r, --run-id <id>", "which run (default: the first in line)")
    .option("-d, --dag-run <flow:id>", "the flow and the run in one");
  for (const [verb, about] of [
    ["approve", "Approve a step that waits for a person"],
    ["reject", "Reject such a step, and so its run"],
    ["push-back", "Run such a step again"],
  ] as const) {
    define(program, `${verb} <flow> [values...]`, about, async () => (await control()).answer(verb))
      .option(...RUN_ID)
      .option("--step <name>", "which step, if several wait")
      .option("--reason <text>", "for the run's log");
  }
}
