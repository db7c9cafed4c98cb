import { type ExternalStore, openStore, prepareStore, type Store } from "@millrace/files";
import type { Context } from "../context.ts";
import { installationId } from "../store/queries/cluster.ts";

export function postgresStore({ db }: Context): Store {
  return {
    title: "Postgres",
    has: async (name) => (await db.session.send("select from millrace.chunk_data where name = $1", [name])).length > 0,
    async put(name, data): Promise<void> {
      const insert = `insert into millrace.chunk_data select name, $2 from millrace.chunks where name = $1
        on conflict (name) do update set data = excluded.data`;
      await db.session.send(insert, [name, data]);
    },
    get: async (name) =>
      (await db.session.send("select data from millrace.chunk_data where name = $1", [name]))[0]?.data,
  };
}

const opened = new WeakMap<Context, ExternalStore>();

/** The store that the settings name, if they name one. Its code is loaded on first use. */
export async function externalStore(context: Context): Promise<ExternalStore | undefined> {
  const { storageUrl } = context.settings.files;
  if (storageUrl === undefined || opened.has(context)) return opened.get(context);
  const store = await openStore(storageUrl, await installationId(context));
  if (!opened.has(context)) opened.set(context, store);
  return opened.get(context);
}

/** A worker calls this when it starts. */
export async function prepareExternalStore(context: Context): Promise<void> {
  const { storageUrl } = context.settings.files;
  if (storageUrl !== undefined) await prepareStore(storageUrl, await installationId(context));
}
