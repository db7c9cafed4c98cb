import { pipeline } from "node:stream/promises";
import { parseJson, UserError } from "@millrace/model";
import type { TransactionSql } from "postgres";
import { describeDatabase } from "../connection/messages.ts";
import type { Database } from "../store/database.ts";
import { migrations } from "../store/migrations/list.ts";
import { applyMigrations, schemaStatus } from "../store/migrations/migrate.ts";
import { requireAccess } from "../store/privileges.ts";
import { COPY_SETTINGS, type Manifest, manifestShape, Sections } from "./format.ts";

async function readManifest(sections: Sections): Promise<Manifest> {
  let head = "";
  for await (const chunk of sections.next()) {
    head += chunk;
    // Some other file may have no end of a section in all its gigabytes.
    if (!head.startsWith("{") || head.length > 1_000_000) break;
  }
  const manifest = manifestShape.safeParse(parseJson(head)).data;
  if (!manifest) throw new UserError("it was not made by `millrace backup`");
  if (manifest.schemaVersion > migrations.length)
    throw new UserError("it was made by a newer Millrace; upgrade this one");
  return manifest;
}

// The schema itself stays, since the role may not be allowed to make another. Tables take their sequences along.
const EMPTY_SCHEMA = `do $$ declare statement text; begin
  foreach statement in array array(select format('drop %s if exists %s cascade', type, identity)
    from pg_depend, pg_identify_object(classid, objid, 0)
    where refclassid = 'pg_namespace'::regclass and refobjid = 'millrace'::regnamespace and deptype = 'n'
    order by type <> 'table')
  loop execute statement; end loop;
end $$`;

/** A Millrace that was only started has left a schema, perhaps a newer one than the backup's. */
async function emptyUnusedSchema(db: Database, sql: TransactionSql): Promise<void> {
  await sql.unsafe("lock millrace.runs, millrace.tokens, millrace.workers");
  const [found] =
    await sql.unsafe(`select exists (select from millrace.runs) or exists (select from millrace.tokens) as data,
    exists (select from millrace.workers where status = 'live' and expires_at > now()) as worker`);
  const database = describeDatabase(db.target);
  if (found?.data) throw new UserError(`${database} holds runs or tokens; restore into a new database or a new home`);
  if (found?.worker) throw new UserError(`${database} is in use; stop its API and its workers first`);
  await sql.unsafe(EMPTY_SCHEMA);
}

const ADVANCE_SEQUENCES = `do $$ declare found record; begin
  for found in select table_name, column_name from information_schema.columns
    where table_schema = 'millrace'
      and pg_get_serial_sequence(format('%I.%I', table_schema, table_name), column_name) is not null
  loop execute format('select setval(pg_get_serial_sequence(%L, %L), max(%2$I)) from %1$s',
    format('millrace.%I', found.table_name), found.column_name); end loop;
end $$`;

async function loadTables(sql: TransactionSql, { tables }: Manifest, sections: Sections): Promise<void> {
  for (const { name, columns } of tables) {
    const table = sql`millrace.${sql(name)}`;
    // A migration may have put rows there, and what triggers would write is in the backup already.
    await sql`delete from ${table}`;
    await sql`alter table ${table} disable trigger user`;
    await pipeline(sections.next(), await sql`copy ${table} (${sql(columns)}) from stdin`.writable());
    await sql`alter table ${table} enable trigger user`;
    // Or the next table's foreign keys would be checked by a plan for an empty one.
    await sql`analyze ${table}`;
  }
  await sections.expectEnd();
  await sql.unsafe(ADVANCE_SEQUENCES);
}

/** Loads a backup, all of it or nothing, and brings its schema up to date. Returns how many runs it held. */
export async function loadDatabase(db: Database, backup: AsyncIterable<Buffer>): Promise<number> {
  const sections = new Sections(backup);
  const manifest = await readManifest(sections);
  await requireAccess(db, "own");
  const { applied } = await schemaStatus(db);
  const pool = db.openPool({ max: 1 });
  try {
    return await pool.begin(async (sql) => {
      await sql.unsafe(COPY_SETTINGS);
      if (applied > 0) await emptyUnusedSchema(db, sql);
      await applyMigrations(db, sql, migrations.slice(0, manifest.schemaVersion));
      await loadTables(sql, manifest, sections);
      await applyMigrations(db, sql, migrations);
      const [runs] = await sql.unsafe("select count(*) from millrace.runs where parent_id is null");
      return Number(runs?.count);
    });
  } finally {
    await pool.end({ timeout: 0 });
  }
}
