import { existsSync } from "node:fs";
import { join } from "node:path";
import { EmbeddedDatabase } from "@millrace/embedded";
import type { DatabaseOptions } from "@millrace/engine";
import type { Settings } from "@millrace/settings";
import { Resources } from "../resources.ts";

export function embeddedFolder({ sqlitePath, dataDir }: Settings): string {
  return sqlitePath ? `${sqlitePath}.postgres` : join(dataDir, "postgres");
}

/** A process runs one command, so it joins the embedded database at most once. */
let embedded: Promise<EmbeddedDatabase> | undefined;

/** Says how to reach the configured database, or joins the embedded one. */
export async function databaseOf(
  settings: Settings,
  resources: Resources,
): Promise<Pick<DatabaseOptions, "url" | "variables">> {
  if (settings.databaseUrl) return { url: settings.databaseUrl };
  if (!embedded) {
    embedded = EmbeddedDatabase.join(embeddedFolder(settings));
    resources.add(async () => (await embedded?.catch(() => undefined))?.leave());
  }
  // PG* variables are then meant for the steps, and PGHOSTADDR would lead to their server.
  return { url: (await embedded).url, variables: {} };
}

/** Lets the embedded database start while a command gets ready. A home without one gets none until it is needed. */
export function withDatabaseStarting(settings: Settings, command: () => Promise<number>): Promise<number> {
  return Resources.using(async (resources) => {
    const isWanted = !settings.url && existsSync(embeddedFolder(settings));
    // A failure comes up again when the command asks for the database.
    if (isWanted) databaseOf(settings, resources).catch(() => {});
    return command();
  });
}
