import { messageOf, UserError } from "@millrace/model";
import type { Sql } from "postgres";
import { describeDatabase } from "../connection/messages.ts";
import type { Database } from "./database.ts";
import { sqlState } from "./errors.ts";

/** Backing up reads, running writes, and migrating or restoring changes the schema. */
export type Access = "read" | "write" | "own";

const OURS = `nspname in ('millrace', 'graphile_worker')`;

// Millrace does not use the queue's cron.
const TABLES = `select pg_class.oid, nspname, relname, relkind, relowner from pg_class
  join pg_namespace on pg_namespace.oid = relnamespace where ${OURS} and relname <> '_private_known_crontabs'`;

const ROLE = "quote_ident(current_user)";

const MISSING_TO_READ = `select format('grant usage on schema millrace to %s', ${ROLE}) as statement
    from pg_namespace where nspname = 'millrace' and not has_schema_privilege(oid, 'usage')
  union all (select format('grant select on all tables in schema millrace to %s', ${ROLE}) from (${TABLES}) tables
    where nspname = 'millrace' and case when relkind = 'r' then not has_table_privilege(oid, 'select') end limit 1)`;

// The queue's tables have row security and no policy. To anyone but their owner they look empty, and take no rows.
const MISSING_TO_WRITE = `with tables as (${TABLES})
  select format('grant usage on schema %I to %s', nspname, ${ROLE}) as statement
    from pg_namespace where ${OURS} and not has_schema_privilege(oid, 'usage')
  union all select distinct format('grant select, insert, update, delete on all tables in schema %I to %s', nspname, ${ROLE})
    from tables, unnest('{select,insert,update,delete}'::text[]) as privilege
    where case when relkind = 'r' and (privilege = 'select' or relname <> 'migrations')
      then not has_table_privilege(oid, privilege) end
  union all select distinct format('grant usage, update on all sequences in schema %I to %s', nspname, ${ROLE})
    from tables where case when relkind = 'S' then not has_sequence_privilege(oid, 'update') end
  union all select distinct format('grant execute on all functions in schema %I to %s', nspname, ${ROLE})
    from pg_depend join pg_namespace on pg_namespace.oid = refobjid and refclassid = 'pg_namespace'::regclass
    where ${OURS} and case when classid = 'pg_proc'::regclass then not has_function_privilege(objid, 'execute') end
  union all select format('create policy %I on %I.%I to %s using (true)', 'millrace_' || current_user, nspname, relname, ${ROLE})
    from tables where case when relkind = 'r' then row_security_active(oid) end and not exists (
      select from pg_policy, unnest(polroles) as role where polrelid = tables.oid and polcmd = '*' and polpermissive
        and case when role = 0 then true else pg_has_role(role, 'usage') end)`;

const MISSING_TO_OWN = `select format('create schema %I authorization %s', name, ${ROLE}) as statement
    from unnest('{millrace,graphile_worker}'::text[]) as name
    where not exists (select from pg_namespace where nspname = name)
      and not has_database_privilege(current_database(), 'create')
  union all select format('grant usage, create on schema %I to %s', nspname, ${ROLE}) from pg_namespace
    where ${OURS} and not (has_schema_privilege(oid, 'usage') and has_schema_privilege(oid, 'create'))
      and (nspname = 'millrace' or not exists (select from pg_class where relnamespace = pg_namespace.oid))`;

const OTHER_OWNERS = `select distinct relowner::regrole::text as name from (${TABLES}) tables
  where nspname = 'millrace' and not pg_has_role(relowner, 'usage') order by 1`;

const MISSING = { read: MISSING_TO_READ, write: MISSING_TO_WRITE, own: MISSING_TO_OWN };

type Connection = Pick<Sql, "unsafe">;

/** The roles that own Millrace's tables, and whose rights this one lacks. */
export async function otherOwners(sql: Connection): Promise<string[]> {
  return (await sql.unsafe(OTHER_OWNERS)).map(({ name }) => String(name));
}

function roleAt(db: Database): string {
  return `the role "${db.target.user}" of ${describeDatabase(db.target)}`;
}

/** Throws, with the statements that cure it, if the role lacks a right that it needs. */
export async function requireAccess(db: Database, access: Access): Promise<void> {
  const owners = access === "own" ? await otherOwners(db.pool) : [];
  if (owners.length > 0) {
    throw new UserError(
      `the schema must be changed, but ${roleAt(db)} does not own its tables; ` +
        `run \`millrace migrate\` or \`millrace restore\` with a MILLRACE_DATABASE_URL for the role ${owners.join(" and ")}`,
    );
  }
  const statements = (await db.pool.unsafe(MISSING[access])).map(({ statement }) => `\n  ${statement};`);
  if (statements.length > 0)
    throw new UserError(`${roleAt(db)} lacks rights; as an administrator of that database, run:${statements.join("")}`);
}

/** Runs `work`. If Postgres denies it something, says what to grant. */
export async function explainingDenial<T>(db: Database, access: Access, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (sqlState(error) !== "42501") throw error;
    await requireAccess(db, access);
    const cure = "use the role that owns the schemas millrace and graphile_worker in MILLRACE_DATABASE_URL";
    throw new UserError(`${roleAt(db)} was refused (${messageOf(error)}); ${cure}`, { cause: error });
  }
}
