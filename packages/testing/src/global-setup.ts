import { EmbeddedDatabase } from "@millrace/embedded";
import { connectTo, serverUrl } from "./database.ts";
import { makeFolder, removeFolder } from "./scratch.ts";

type TearDown = () => Promise<void>;

async function inContainer(image: string): Promise<TearDown> {
  const { PostgreSqlContainer } = await import("@testcontainers/postgresql");
  const container = await new PostgreSqlContainer(image).withCommand(["postgres", "-c", "max_connections=400"]).start();
  process.env.MILLRACE_TEST_SERVER_URL = container.getConnectionUri();
  return async () => void (await container.stop());
}

async function embedded(): Promise<TearDown> {
  const folder = makeFolder();
  const database = await EmbeddedDatabase.join(folder);
  process.env.MILLRACE_TEST_SERVER_URL = database.url;
  return async () => {
    await database.leave();
    removeFolder(folder);
  };
}

/** Nothing on this server has to outlast a crash. A test that crashes Postgres has an `OwnPostgres`, which is durable. */
async function stopWaitingForDisk(): Promise<void> {
  const sql = connectTo(serverUrl());
  try {
    for (const setting of ["fsync", "full_page_writes"]) await sql.unsafe(`alter system set ${setting} = off`);
    await sql`select pg_reload_conf()`;
  } finally {
    await sql.end();
  }
}

/** One real Postgres for all tests: the embedded one, or a container of the image that `MILLRACE_TEST_POSTGRES_IMAGE` names. */
export async function setup(): Promise<TearDown> {
  const image = process.env.MILLRACE_TEST_POSTGRES_IMAGE;
  const tearDown = await (image ? inContainer(image) : embedded());
  await stopWaitingForDisk().catch(async (error: unknown) => {
    await tearDown();
    throw error;
  });
  return tearDown;
}
