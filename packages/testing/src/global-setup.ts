import { EmbeddedDatabase } from "@millrace/embedded";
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

/** One real Postgres for all tests: the embedded one, or a container of the image that `MILLRACE_TEST_POSTGRES_IMAGE` names. */
export function setup(): Promise<TearDown> {
  const image = process.env.MILLRACE_TEST_POSTGRES_IMAGE;
  return image ? inContainer(image) : embedded();
}
