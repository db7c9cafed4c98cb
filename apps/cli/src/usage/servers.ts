import type { Audience } from "@millrace/settings/declaration";
import type { Command } from "commander";
import { define } from "./define.ts";

const SERVER: Audience[] = ["all", "server"];

export function addServers(program: Command): void {
  const servers = (): Promise<typeof import("../commands/servers.ts")> => import("../commands/servers.ts");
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
    async () => (await import("../commands/migrate.ts")).migrate,
  ).option("--status", "only say what is pending");
  const backups = (): Promise<typeof import("../commands/backup.ts")> => import("../commands/backup.ts");
  define(program, "backup <file>", "Save the database to a file, or to -", async () => (await backups()).backup);
  define(program, "restore <file>", "Load a backup into an empty database", async () => (await backups()).restore);
}
