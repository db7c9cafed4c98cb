import { StoreAway } from "@millrace/files";
import type { Context } from "../context.ts";
import { dropCached, trimCache } from "./cache.ts";
import { externalStore } from "./stores.ts";

// Keeps the store within its bounds: it drops ended runs' copies and cached results, and removes unused chunks.

const BATCH = 200;
const REMOVALS_AT_ONCE = 8;

export const STORED_BYTES = "(select coalesce(sum(bytes), 0)::float8 from millrace.stored_bytes)";

export async function storedBytes({ db }: Context): Promise<number> {
  return Number((await db.session.send(`select ${STORED_BYTES} as bytes`))[0]?.bytes);
}

// A child's workspace is kept for as long as its top-level run's. The test of the version makes a commit win a race.
const DROP_COPIES = `with expired as (
    select folder.run_id, folder.version from millrace.folders folder
      join millrace.runs run on run.id = folder.run_id join millrace.runs root on root.id = run.root_id,
      lateral (select root.status in ('succeeded', 'partially_succeeded') as is_success) outcome
    where area = 'work' and state = 'stored' and paths > 0
      and root.ended_at <= now() - case when is_success then $1::float8 else $2::float8 end * interval '1 ms'
      and root.id not in (select root_id from millrace.runs where ended_at is null)
    order by not is_success, root.ended_at limit $3),
  dropped as (
    update millrace.folders set state = 'dropped', version = folders.version + 1, base = folders.version + 1
    from expired where folders.run_id = expired.run_id and area = 'work' and folders.version = expired.version
    returning folders.run_id),
  forgotten as (delete from millrace.checkpoints where area = 'work' and run_id = any(array(select run_id from dropped)))
  select from dropped`;

async function dropCopies(
  { db }: Context,
  afterSuccessMs: number,
  afterFailureMs: number,
  most: number,
): Promise<number> {
  return (await db.session.send(DROP_COPIES, [afterSuccessMs, afterFailureMs, most])).length;
}

const END_USES = `delete from millrace.chunk_uses where attempt_id is not null
  and not exists (select from millrace.attempts where id = attempt_id and status = 'running')`;

const IS_UNUSED = "not exists (select from millrace.chunk_uses where hash = chunks.hash)";

const REMOVE_CHUNKS = `with removed as (delete from millrace.chunks where hash = any($1::text[]) and ${IS_UNUSED} returning name)
  insert into millrace.removed_chunks select name, now(), false from removed
  where $2 or not exists (select from millrace.chunk_data where name = removed.name)`;

async function collectChunks({ db, settings }: Context): Promise<void> {
  await db.session.send(END_USES);
  for (let found = BATCH; found === BATCH; ) {
    found = await db.transaction(async ({ session }) => {
      // The second statement looks again under the locks, and so sees a use that has committed since the first began.
      const unused = await session.send(
        `select hash from millrace.chunks where ${IS_UNUSED} limit ${BATCH} for update skip locked`,
      );
      const hashes = unused.map(({ hash }) => String(hash));
      if (hashes.length > 0) await session.send(REMOVE_CHUNKS, [hashes, settings.files.storageUrl !== undefined]);
      return hashes.length;
    });
  }
}

/** Frees what is not needed until the store is within its bound, and returns whether it is. */
export function makeRoom(context: Context): Promise<boolean> {
  return context.inTurn("room in the store", async () => {
    const fits = async (): Promise<boolean> => (await storedBytes(context)) <= context.settings.files.maxStoredBytes;
    if (await fits()) return true;
    // Copies may be tiny or huge, so more go at each turn.
    for (let turn = 1; ; turn += 1) {
      await collectChunks(context);
      if (await fits()) return true;
      const most = Math.ceil(turn ** 2 / 10);
      if ((await dropCopies(context, 0, 0, most)) === 0 && (await dropCached(context, most)) === 0) return false;
    }
  });
}

/** Keeps the cache within its bound between sweeps, of which a one-shot command may make none. */
export function boundCache(context: Context): Promise<void> {
  return context.inTurn("room in the store", async () => {
    if ((await trimCache(context)) > 0) await collectChunks(context);
  });
}

const FOLD_BYTES = `with folded as (delete from millrace.stored_bytes where (select count(*) from millrace.stored_bytes) > 1 returning bytes)
  insert into millrace.stored_bytes select sum(bytes) from folded having sum(bytes) <> 0`;

export async function sweepFiles(context: Context): Promise<void> {
  const { session } = context.db;
  const { keepAfterSuccessMs, keepAfterFailureMs } = context.settings.files;
  while ((await dropCopies(context, keepAfterSuccessMs, keepAfterFailureMs, BATCH)) === BATCH);
  await trimCache(context);
  await collectChunks(context);
  await makeRoom(context);
  await Promise.all([
    session.send(FOLD_BYTES),
    // These wait for an external store, and there is none.
    session.send("delete from millrace.removed_chunks where due_at < now() - interval '30 days'"),
    session.send("delete from millrace.run_roots where seen_at < now() - interval '1 year'"),
  ]);
}

// A worker that was given up for lost may still be writing a chunk, so each is removed once more an hour later.
const NOTE_REMOVED = `with done as (delete from millrace.removed_chunks where name = any($1::text[]) and is_repeat and due_at <= now())
  update millrace.removed_chunks set is_repeat = true, due_at = now() + interval '1 hour' where name = any($1::text[]) and not is_repeat`;

/** Removes collected chunks from the external store. While that is away, they wait. */
export async function sweepExternalStore(context: Context): Promise<void> {
  const { session } = context.db;
  try {
    for (;;) {
      const due = await session.send(`select name from millrace.removed_chunks where due_at <= now() limit ${BATCH}`);
      const store = due.length > 0 ? await externalStore(context) : undefined;
      if (!store) return;
      const names = due.map(({ name }) => String(name));
      for (let start = 0; start < names.length; start += REMOVALS_AT_ONCE)
        await Promise.all(names.slice(start, start + REMOVALS_AT_ONCE).map((name) => store.remove(name)));
      await session.send(NOTE_REMOVED, [names]);
      await store.sweep();
    }
  } catch (error) {
    if (!(error instanceof StoreAway)) throw error;
  }
}
