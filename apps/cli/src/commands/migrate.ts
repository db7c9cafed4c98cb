import { migrate as applyMigrations, schemaStatus } from "@millrace/engine/migrations/migrate";
import { connect } from "@millrace/engine/open";
import type { Invocation } from "../invocation.ts";
import { databaseUrl } from "../local/database.ts";
import { Resources } from "../resources.ts";

export function migrate({ settings, has, quiet }: Invocation): Promise<number> {
  return Resources.using(async (resources) => {
    const db = await connect({ ...settings, url: await databaseUrl(settings, resources) });
    resources.add(() => db.close());
    const applied = has("status") ? [] : await applyMigrations(db);
    const { applied: version, known, pending } = await schemaStatus(db);
    const lines = [
      ...applied.map((name) => `Applied: ${name}`),
      ...pending.map((name) => `Pending: ${name}`),
      `The schema is at version ${version} of ${known}${pending.length === 0 ? ", and up to date" : ""}.`,
    ];
    if (!quiet) console.log(lines.join("\n"));
    return 0;
  });
}
