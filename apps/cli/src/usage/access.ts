import { roles } from "@millrace/model";
import { type Command, Option } from "commander";
import { define, JSON_OUTPUT } from "./define.ts";

export function addAccess(program: Command): void {
  const tokens = (): Promise<typeof import("../commands/tokens.ts")> => import("../commands/tokens.ts");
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
    async () => (await import("../commands/audit.ts")).audit,
  )
    .option("-r, --run-id <id>", "only what was done to this run")
    .option("--limit <n>", "how many", "50")
    .option("--before <n>", "only entries older than the one with this number")
    .option(...JSON_OUTPUT);
}
