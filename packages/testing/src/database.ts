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

async function administer(statement: string): Promise<void> {
  const sql = connectTo(serverUrl());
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
