import { UserError } from "@millrace/model";
import { describeDatabase } from "../connection/messages.ts";
import type { Database } from "../store/database.ts";
import { schemaStatus } from "../store/migrations/migrate.ts";
import { requireAccess } from "../store/privileges.ts";
import { COPY_SETTINGS, END_OF_SECTION, type Manifest, manifestShape } from "./format.ts";

// The queue's own schema is left out: maintenance makes its jobs again from the steps.
const TABLES = `with recursive referring(id, depth) as (
    select oid, 0 from pg_class where relnamespace = 'millrace'::regnamespace and relkind = 'r' and relname <> 'migrations'
    union all select conrelid, depth + 1 from referring join pg_constraint on confrelid = id and conrelid <> id
      where connamespace = 'millrace'::regnamespace)
  select relname as name, array(select attname::text from pg_attribute
    where attrelid = id and attnum > 0 and not attisdropped and attgenerated = '' order by attnum) as columns
  from referring join pg_class on oid = id group by id, relname order by max(depth), relname`;

/** Everything that Millrace stores, as it was at one moment. Runs go on meanwhile. */
export async function* saveDatabase(db: Database): AsyncGenerator<Buffer> {
  await requireAccess(db, "read");
  const { applied } = await schemaStatus(db);
  if (applied === 0) throw new UserError(`${describeDatabase(db.target)} holds nothing of Millrace's to back up`);
  const pool = db.openPool({ max: 1 });
  try {
    const sql = await pool.reserve();
    await sql.unsafe(`begin isolation level repeatable read read only; ${COPY_SETTINGS}`);
    const tables = manifestShape.shape.tables.parse(await sql.unsafe(TABLES));
    const manifest: Manifest = { format: "millrace-backup-1", schemaVersion: applied, tables };
    yield Buffer.from(JSON.stringify(manifest));
    yield END_OF_SECTION;
    for (const { name, columns } of tables) {
      yield* await sql`copy millrace.${sql(name)} (${sql(columns)}) to stdout`.readable();
      yield END_OF_SECTION;
    }
    await sql.unsafe("commit");
  } finally {
    await pool.end({ timeout: 0 });
  }
}
