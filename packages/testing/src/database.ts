import { randomBytes } from "node:crypto";
import postgres, { type Sql } from "postgres";
import type { TestScope } from "./scratch.ts";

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

/** The URL of a new, empty database, which is dropped after the test. */
export async function freshDatabase(test: TestScope): Promise<string> {
  const name = `test_${randomBytes(6).toString("hex")}`;
  await administer(`create database ${name}`);
  test.onTestFinished(() => administer(`drop database ${name} with (force)`));
  const url = new URL(serverUrl());
  url.pathname = name;
  return url.href;
}

/** Empties every table that runs write to. Their order does not matter while constraints are off. */
const FORGET = `do $$ declare name text; begin
  set local session_replication_role = replica;
  for name in select oid::regclass from pg_class where relkind = 'r' and pg_relation_size(oid) > 0
    and (relnamespace::regnamespace::text = 'millrace' and relname not in ('migrations', 'installation', 'chores')
      or relname = '_private_jobs')
  loop execute 'delete from ' || name; end loop;
end $$`;

/** Databases that are used again, since emptying one is much quicker than making and migrating one. */
export class DatabasePool {
  readonly #suite: TestScope;
  readonly #free: string[] = [];

  constructor(suite: TestScope) {
    this.#suite = suite;
  }

  /** The URL of a database without history, which is the test's alone. */
  async lend(test: TestScope): Promise<string> {
    const url = this.#free.pop() ?? (await freshDatabase(this.#suite));
    test.onTestFinished(async () => {
      await administer(FORGET, url);
      this.#free.push(url);
    });
    return url;
  }
}
