import { randomBytes } from "node:crypto";
import postgres, { type Sql } from "postgres";
import { MILLRACE, Running } from "./millrace.ts";
import { makeFolder, removeFolder, type TestScope } from "./scratch.ts";

/** The server that `global-setup.ts` started. */
export function serverUrl(): string {
  const url = process.env.MILLRACE_TEST_SERVER_URL;
  if (!url) throw new Error("there is no test database; run the tests through vitest");
  return url;
}

export function connectTo(url: string): Sql {
  return postgres(url, { max: 1, onnotice: () => {} });
}

async function administer(statement: string, url = serverUrl()): Promise<void> {
  const sql = connectTo(url);
  try {
    await sql.unsafe(statement);
  } finally {
    await sql.end();
  }
}

function urlOf(database: string): string {
  const url = new URL(serverUrl());
  url.pathname = database;
  return url.href;
}

async function createDatabase(test: TestScope, template: string): Promise<string> {
  const name = `test_${randomBytes(6).toString("hex")}`;
  await administer(`create database ${name} template ${template}`);
  test.onTestFinished(() => administer(`drop database ${name} with (force)`));
  return urlOf(name);
}

/** The URL of a new, empty database, which is dropped after the test. Tests of migration and of older releases need one. */
export function freshDatabase(test: TestScope): Promise<string> {
  return createDatabase(test, "template1");
}

const TEMPLATE = "migrated";

/** The first test file to ask has the built command migrate the template, and the others wait for the lock. */
async function ensureTemplate(): Promise<void> {
  const sql = connectTo(serverUrl());
  const home = makeFolder();
  try {
    await sql`select pg_advisory_lock(hashtext('millrace.test.template'))`;
    if ((await sql`select from pg_database where datname = ${TEMPLATE}`).length > 0) return;
    // It has another name until it is whole, so that a failed migration is never copied.
    const draft = `draft_${randomBytes(6).toString("hex")}`;
    await sql.unsafe(`create database ${draft}`);
    const env = { MILLRACE_HOME: home, MILLRACE_DATABASE_URL: urlOf(draft) };
    const { code, stderr } = await new Running(process.execPath, [MILLRACE, "migrate"], { env }).ended;
    if (code !== 0) throw new Error(`the template database could not be migrated: ${stderr}`);
    await sql.unsafe(`alter database ${draft} rename to ${TEMPLATE}`);
  } finally {
    removeFolder(home);
    await sql.end();
  }
}

let template: Promise<void> | undefined;

/** The URL of a new database with the schema of the built command, which is dropped after the test. */
export async function migratedDatabase(test: TestScope): Promise<string> {
  template ??= ensureTemplate();
  await template;
  const url = await createDatabase(test, TEMPLATE);
  // Installations that shared an id would remove each other's containers and confirm each other's outages.
  await administer(
    "update millrace.installation set id = gen_random_uuid(), seen_at = now(), steady_since = now()",
    url,
  );
  return url;
}

/** Empties every table that runs write to. Their order does not matter while constraints are off. */
const FORGET = `do $$ declare name text; begin
  set local session_replication_role = replica;
  for name in select oid::regclass from pg_class where relkind = 'r' and pg_relation_size(oid) > 0
    and (relnamespace::regnamespace::text = 'millrace' and relname not in ('migrations', 'installation', 'chores')
      or relname = '_private_jobs')
  loop execute 'delete from ' || name; end loop;
end $$`;

/** Databases that are used again, since emptying one is much quicker than making one. */
export class DatabasePool {
  readonly #suite: TestScope;
  readonly #free: string[] = [];

  constructor(suite: TestScope) {
    this.#suite = suite;
  }

  /** The URL of a database without history, which is the test's alone. */
  async lend(test: TestScope): Promise<string> {
    const url = this.#free.pop() ?? (await migratedDatabase(this.#suite));
    test.onTestFinished(async () => {
      await administer(FORGET, url);
      this.#free.push(url);
    });
    return url;
  }
}
