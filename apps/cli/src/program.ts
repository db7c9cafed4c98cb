import { VERSION } from "@millrace/model/version";
import type { Audience } from "@millrace/settings/declaration";
import { Command, Option } from "commander";
import { type Action, addSettings, invocationOf } from "./invocation.ts";

// Each command's code is loaded only when it runs.

const RUN_ID = ["-r, --run-id <id>", "which run (default: the latest)"] as const;
const JSON_OUTPUT = ["--json", "print JSON"] as const;
const SERVER: Audience[] = ["all", "server"];

function define(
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

function addServers(program: Command): void {
  const servers = (): Promise<typeof import("./commands/servers.ts")> => import("./commands/servers.ts");
  const everything: Audience[] = [...SERVER, "api", "worker"];
  program.commandsGroup("Servers:");
  define(program, "up", "Run the database, the API and a worker in one", async () => (await servers()).up, everything)
    .aliases(["server", "start-all"])
    .option("--run <flow>", "also run this flow once, and print its result");
  define(program, "api", "Serve the API and the UI", async () => (await servers()).api, [...SERVER, "api"]);
  define(program, "worker", "Run steps", async () => (await servers()).worker, [...SERVER, "worker"]);
  define(program, "scheduler", "As up, but with no public port", async () => (await servers()).scheduler, everything);
  define(
    program,
    "migrate",
    "Bring the database's schema up to date",
    async () => (await import("./commands/migrate.ts")).migrate,
  ).option("--status", "only say what is pending");
}

function withRunOptions(command: Command): Command {
  return command
    .option("-p, --params <text>", "parameters, as in 'A=1 B=\"two words\"' or JSON")
    .option("-r, --run-id <id>", "an id of your own for the run")
    .option("-N, --name <name>", "keep its history under this name")
    .option("--input <json>", "the input of a script flow")
    .option(...JSON_OUTPUT);
}

function addRunning(program: Command): void {
  const start = (): Promise<typeof import("./commands/start.ts")> => import("./commands/start.ts");
  const control = (): Promise<typeof import("./commands/control.ts")> => import("./commands/control.ts");
  program.commandsGroup("Running flows:");
  withRunOptions(
    define(program, "start <flow> [params...]", "Run a flow and wait for it", async () => (await start()).start),
  )
    .option("--from-run-id <id>", "take the definition and the parameters from this run")
    .option("-n, --no-queue", "start at once, whatever its queue's limit");
  withRunOptions(
    define(program, "enqueue <flow> [params...]", "Queue a run for the workers", async () => (await start()).enqueue),
  ).option("-u, --queue <name>", "the queue to put it in");
  define(
    program,
    "retry <flow>",
    "Run a run's failed steps, and what follows them, again",
    async () => (await start()).retry,
  )
    .option(...RUN_ID)
    .addOption(new Option("--req <id>").hideHelp())
    .option("--step <name>", "run only this step")
    .option(...JSON_OUTPUT);
  define(program, "restart <flow>", "Stop a run, and run it afresh", async () => (await start()).restart)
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

function addLooking(program: Command): void {
  const check = (): Promise<typeof import("./commands/check.ts")> => import("./commands/check.ts");
  const look = (): Promise<typeof import("./commands/look.ts")> => import("./commands/look.ts");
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
    async () => (await import("./commands/logs.ts")).logs,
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

export function createProgram(): Command {
  const program = new Command("millrace")
    .description("A workflow engine for shell scripts. Try: millrace start FILE.yaml")
    .version(VERSION)
    .enablePositionalOptions()
    .helpCommand(false);
  addRunning(program);
  addLooking(program);
  addServers(program);
  return program;
}
