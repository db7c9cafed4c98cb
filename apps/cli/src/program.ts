import { roles, VERSION } from "@millrace/model";
import type { Audience } from "@millrace/settings";
import { Command, Option } from "commander";
import { type Action, addSettings, invocationOf } from "./invocation.ts";
import { Signals } from "./signals.ts";

const RUN_ID = ["-r, --run-id <id>", "which run (default: the latest)"] as const;
const JSON_OUTPUT = ["--json", "print JSON"] as const;

/** Declares a command. Its code is loaded only when it runs. */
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

function withRunOptions(command: Command): Command {
  return command
    .option("-p, --params <text>", "parameters, as in 'A=1 B=\"two words\"' or JSON")
    .option("-r, --run-id <id>", "an id of your own for the run")
    .option("-N, --name <name>", "keep its history under this name")
    .option("--input <json>", "the input of a script flow")
    .option("--no-cache", "run every step, even if the cache has its result")
    .addOption(new Option("--no-reuse").hideHelp())
    .option(...JSON_OUTPUT);
}

function running(verb: "start" | "retry" | "restart"): () => Promise<Action> {
  return async () => {
    const { withDatabaseStarting } = await import("./local/database.ts");
    // Signals are caught before the database starts, so that an early Ctrl-C does not leave it running.
    const signals = new Signals();
    return (invocation) =>
      withDatabaseStarting(invocation.settings, async () =>
        (await import("./commands/start.ts"))[verb](invocation, signals),
      );
  };
}

function addRunning(program: Command): void {
  const control = (): Promise<typeof import("./commands/control.ts")> => import("./commands/control.ts");
  program.commandsGroup("Running flows:");
  withRunOptions(define(program, "start <flow> [params...]", "Run a flow and wait for it", running("start")))
    .option("--from-run-id <id>", "take the definition and the parameters from this run")
    .option("-n, --no-queue", "start at once, whatever its queue's limit");
  withRunOptions(
    define(
      program,
      "enqueue <flow> [params...]",
      "Queue a run for the workers",
      async () => (await import("./commands/start.ts")).enqueue,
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

function addInspecting(program: Command): void {
  const validate = (): Promise<typeof import("./commands/validate.ts")> => import("./commands/validate.ts");
  const inspect = (): Promise<typeof import("./commands/inspect.ts")> => import("./commands/inspect.ts");
  program.commandsGroup("Checking files:");
  define(
    program,
    "validate [flows...]",
    "Check flows, or a folder of them, running nothing",
    async () => (await validate()).validate,
  ).option(...JSON_OUTPUT);
  withRunOptions(
    define(
      program,
      "dry <flow> [params...]",
      "Show what a run would do, running nothing",
      async () => (await validate()).dry,
    ),
  );
  define(
    program,
    "schema",
    "Print the JSON Schema of flow files, for editors",
    async () => (await validate()).schema,
    [],
  );

  program.commandsGroup("Looking:");
  define(program, "status <flow>", "Show a run and its steps", async () => (await inspect()).status)
    .option(...RUN_ID)
    .option(...JSON_OUTPUT);
  define(program, "outputs <flow>", "Print a run's collected outputs", async () => (await inspect()).outputs)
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
  define(
    program,
    "artifacts <flow> [path]",
    "List, print or download a run's artifacts",
    async () => (await import("./commands/artifacts.ts")).artifacts,
  )
    .option(...RUN_ID)
    .option("-o, --output <dir>", "download them, or those at the path, to this folder")
    .option("--workspace", "take the stored copy of its workspace instead; this needs an operator")
    .option(...JSON_OUTPUT);
  define(program, "flows", "List the flows", async () => (await inspect()).flows).option(...JSON_OUTPUT);
  define(program, "runs [flow]", "List runs, newest first", async () => (await inspect()).runs)
    .option("--status <status>", "only those with this status")
    .option("--limit <n>", "how many", "20")
    .option(...JSON_OUTPUT);
  define(program, "workers", "List the workers", async () => (await inspect()).workers).option(...JSON_OUTPUT);
}

function addSchedules(program: Command): void {
  const load = (): Promise<typeof import("./commands/schedules.ts")> => import("./commands/schedules.ts");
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
    async () => (await import("./commands/queues.ts")).queues,
  ).option(...JSON_OUTPUT);
}

function addAccess(program: Command): void {
  const tokens = (): Promise<typeof import("./commands/tokens.ts")> => import("./commands/tokens.ts");
  program.commandsGroup("Access:");
  const token = program.command("token").description("Create, list and revoke named tokens");
  define(token, "create <name>", "Make a token and print it, this once", async () => (await tokens()).create)
    .addOption(new Option("--role <role>", "what it may do (default: viewer, or with --flow operator)").choices(roles))
    .option(
      "--flow <name>",
      "it may only start this flow; repeat it for more",
      (name: string, earlier: string[] = []) => [...earlier, name],
    )
    .option("--expires <time>", "how long it lasts, as in 90d or 12h (default: until it is revoked)")
    .option(...JSON_OUTPUT);
  define(token, "list", "List the named tokens", async () => (await tokens()).list).option(...JSON_OUTPUT);
  define(token, "revoke <name>", "End a token and its logins", async () => (await tokens()).revoke);
  define(
    program,
    "audit [flow]",
    "List who did what, newest first",
    async () => (await import("./commands/audit.ts")).audit,
  )
    .option("-r, --run-id <id>", "only what was done to this run")
    .option("--limit <n>", "how many", "50")
    .option("--before <n>", "only entries older than the one with this number")
    .option(...JSON_OUTPUT);
}

const SERVER: Audience[] = ["all", "server"];

function addServers(program: Command): void {
  const servers = (): Promise<typeof import("./servers/serve.ts")> => import("./servers/serve.ts");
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
    async () => (await import("./commands/database.ts")).migrate,
  ).option("--status", "only say what is pending");
  const backups = (): Promise<typeof import("./commands/database.ts")> => import("./commands/database.ts");
  define(program, "backup <file>", "Save the database to a file, or to -", async () => (await backups()).backup);
  define(program, "restore <file>", "Load a backup into an empty database", async () => (await backups()).restore);
}

export function createProgram(): Command {
  const program = new Command("millrace")
    .description("A workflow engine for shell scripts. Try: millrace start FILE.yaml")
    .version(VERSION)
    .enablePositionalOptions()
    .helpCommand(false);
  for (const addGroup of [addRunning, addInspecting, addSchedules, addAccess, addServers]) addGroup(program);
  return program;
}
