import { join } from "node:path";
import { EmbeddedDatabase } from "@millrace/embedded/embedded";
import type { Settings } from "@millrace/settings/settings";
import type { Resources } from "../resources.ts";

export function embeddedFolder({ sqlitePath, dataDir }: Settings): string {
  return sqlitePath ? `${sqlitePath}.postgres` : join(dataDir, "postgres");
}

/** The database that is set, or else a share in the embedded one. */
export async function databaseUrl(settings: Settings, resources: Resources): Promise<string> {
  if (settings.databaseUrl) return settings.databaseUrl;
  const embedded = await EmbeddedDatabase.join(embeddedFolder(settings));
  resources.add(() => embedded.leave());
  return embedded.url;
}
