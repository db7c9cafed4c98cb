import type { Stream } from "@millrace/model";
import { sql } from "drizzle-orm";
import { sqlState } from "../db/faults.ts";
import { type EntryRow, entries } from "../db/schema.ts";
import type { Session } from "../db/session.ts";
import type { Engine } from "../engine.ts";
import { isId } from "../ids.ts";
import { runNotFound } from "../refusals.ts";

export interface LogChunk {
  stream: Stream;
  position: number;
  data: Buffer;
}

/** Safe to repeat. A repeat may have grown, since the log went on while its answer was awaited. */
export function sendChunk(session: Session, attemptId: string, { stream, position, data }: LogChunk): Promise<unknown> {
  const insert = `insert into millrace.log_chunks select id, $2, $3, $4 from millrace.attempts where id = $1
    on conflict (attempt_id, stream, position) do update set data = excluded.data
    where length(excluded.data) > length(log_chunks.data)`;
  return session.send(insert, [attemptId, stream, position, data]);
}

export async function storeChunk(engine: Engine, attemptId: string, chunk: LogChunk): Promise<void> {
  await sendChunk(engine.db.session, attemptId, chunk);
}

/** Drops the chunks that lie wholly between two positions: the middle of a log that is over its cap. */
export async function dropChunks(
  engine: Engine,
  attemptId: string,
  stream: Stream,
  from: number,
  to: number,
): Promise<void> {
  const drop = `delete from millrace.log_chunks
    where attempt_id = $1 and stream = $2 and position >= $3 and position + length(data) <= $4`;
  await engine.db.session.send(drop, [attemptId, stream, from, to]);
}

/** Adds an entry to a run's log, once however often it is given with the same id. */
export async function addEntry(engine: Engine, entry: Omit<EntryRow, "createdAt">): Promise<EntryRow> {
  if (!isId(entry.runId)) throw runNotFound(entry.runId);
  try {
    const [stored] = await engine.db.session.orm
      .insert(entries)
      .values({ ...entry, createdAt: sql`date_trunc('milliseconds', clock_timestamp())` })
      .onConflictDoUpdate({ target: entries.id, set: { id: entry.id } })
      .returning();
    if (!stored) throw runNotFound(entry.runId);
    return stored;
  } catch (error) {
    throw sqlState(error) === "23503" ? runNotFound(entry.runId) : error;
  }
}
