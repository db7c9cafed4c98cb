import { type CacheEntry, type CacheHit, chunksOfResult, type StoredOutput } from "@millrace/files/cache";
import type { Claim } from "@millrace/model";
import type { Context } from "../context.ts";
import type { CacheCommit, Changes } from "../core/state.ts";
import { storable } from "../store/columns.ts";
import { GUARDED, type Part } from "../store/parts.ts";

// The cached results of steps: how they are written with a transition, found, and dropped.

const OF_STEP = "flow_id = (select flow_id from millrace.runs where id = $1) and step_key = $2";

// The update's lock keeps the entry, and so its chunks, until the attempt's own uses of them have committed.
const FIND = `with found as (
    update millrace.cache_entries set used_at = now() where id = (
      select id from millrace.cache_entries where ${OF_STEP} and key = $3
        and expires_at > now() and created_at + $4::float8 * interval '1 ms' > now()
      order by created_at desc limit 1)
    returning id, run_id, result),
  held as (
    insert into millrace.chunk_uses (hash, attempt_id)
    select hash, $5 from millrace.chunk_uses where cache_id = (select id from found))
  select run_id, result from found`;

/** Returns the step's entry with this key, unless it is older than `ttlMs`. Its chunks last as long as the attempt. */
export async function findCached(
  { db }: Context,
  { run, step, attemptId }: Claim,
  key: string,
  ttlMs: number,
): Promise<CacheHit | undefined> {
  const [row] = await db.session.send(FIND, [run.id, step.key, key, ttlMs, attemptId]);
  return row && { runId: row.run_id, result: row.result };
}

/** Returns the step's entry that was made or used last. */
export async function latestCached(
  { db }: Context,
  { run, step }: Claim,
): Promise<Pick<CacheEntry, "key" | "facts"> | undefined> {
  const latest = `select key, facts from millrace.cache_entries where ${OF_STEP} order by used_at desc limit 1`;
  const [row] = await db.session.send(latest, [run.id, step.key]);
  return row && { key: row.key, facts: row.facts };
}

const RECENT_OUTPUTS = `select result from millrace.cache_entries where ${OF_STEP} order by used_at desc limit 8`;

/** Returns the outputs of the step's entries that were made or used last. What lies in a folder is usually the latest. */
export async function recentCachedOutputs({ db }: Context, { run, step }: Claim): Promise<StoredOutput[]> {
  return (await db.session.send(RECENT_OUTPUTS, [run.id, step.key])).flatMap(({ result }) => result.files);
}

function commitsOf(all: Changes[]): (CacheCommit & { flow: string; run: string })[] {
  return all.flatMap(({ run: { after }, cacheEntries }) =>
    cacheEntries.map((commit) => ({ ...commit, flow: storable(after.flowId), run: after.id })),
  );
}

// The key is not unique, so that two runs which end together do not wait for each other. The newer entry wins.
export const cacheParts: Record<string, Part> = {
  replaced_cache_entries: {
    rows: (all) => commitsOf(all).map(({ flow, stepKey, entry }) => ({ flow, step: stepKey, key: entry.key })),
    sql: (rows) => `delete from millrace.cache_entries where ${GUARDED} and id = any(array(
      select old.id from json_to_recordset(${rows}) as given(flow text, step text, key text), lateral (
        select id from millrace.cache_entries where flow_id = given.flow and step_key = given.step and key = given.key
        for update skip locked) old))`,
  },
  new_cache_entries: {
    rows: (all) =>
      commitsOf(all).map(({ id, flow, run, stepKey, entry }) => ({
        id,
        flow,
        run,
        step: stepKey,
        key: entry.key,
        ttl: entry.ttlMs,
        facts: JSON.stringify(entry.facts),
        result: JSON.stringify(entry.result),
        hashes: chunksOfResult(entry.result),
      })),
    sql: (rows) => `insert into millrace.cache_entries
      select id, flow, step, key, run, facts::json, result::json, octet_length(facts) + octet_length(result),
        (select coalesce(sum(bytes), 0) from millrace.chunks where hash = any(hashes)),
        now(), now(), now() + ttl * interval '1 ms'
      from json_to_recordset(${rows})
        as given(id uuid, flow text, run uuid, step text, key text, ttl float8, facts text, result text, hashes text[])
      where ${GUARDED}`,
  },
  new_cache_uses: {
    rows: (all) =>
      commitsOf(all).flatMap(({ id, entry }) => chunksOfResult(entry.result).map((hash) => ({ hash, id }))),
    sql: (rows) => `insert into millrace.chunk_uses (hash, cache_id)
      select * from json_to_recordset(${rows}) as given(hash text, id uuid) where ${GUARDED}`,
  },
};

/** An entry that is locked is being used or replaced. */
function dropping(chosen: string): string {
  return `delete from millrace.cache_entries where id = any(array(
    select id from millrace.cache_entries where ${chosen} for update skip locked)) returning 1`;
}

const DROP_EXPIRED = dropping("expires_at <= now()");
const DROP_OLDEST = dropping("true order by used_at limit $1");
// An entry that is too large on its own is left out of the sums, or all older ones would go with it.
const DROP_BEYOND_BOUND = dropping(`bytes + chunk_bytes > $1::float8 or id in (
  select id from (
    select id, sum(bytes + chunk_bytes) over (order by used_at desc, id) as total
    from millrace.cache_entries where bytes + chunk_bytes <= $1::float8) sums
  where total > $1::float8)`);

/** Drops the expired entries, and then the least recently used until the cache is within its bound. Returns how many. */
export async function trimCache({ db, settings }: Context): Promise<number> {
  const expired = await db.session.send(DROP_EXPIRED);
  return expired.length + (await db.session.send(DROP_BEYOND_BOUND, [settings.files.maxCacheBytes])).length;
}

/** Drops the least recently used entries, and returns how many. */
export async function dropCached({ db }: Context, most: number): Promise<number> {
  return (await db.session.send(DROP_OLDEST, [most])).length;
}
