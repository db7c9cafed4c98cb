import type { Stream } from "@millrace/model";
import { and, desc, eq, inArray, lt, type SQL, sql } from "drizzle-orm";
import type { Context } from "../context.ts";
import { attempts, logChunks } from "./schema.ts";

export interface LogChunk {
  stream: Stream;
  position: number;
  data: Buffer;
}

export interface AttemptChunk extends LogChunk {
  attemptId: string;
}

// A repeat may have grown, since the log went on while its answer was awaited.
const KEEP_LONGER = `on conflict (attempt_id, stream, position) do update set data = excluded.data
  where length(excluded.data) > length(log_chunks.data)`;

/** It is safe to repeat. */
export async function storeChunk(
  { db }: Context,
  attemptId: string,
  { stream, position, data }: LogChunk,
): Promise<void> {
  const insert = `insert into millrace.log_chunks select id, $2, $3, $4 from millrace.attempts where id = $1 ${KEEP_LONGER}`;
  await db.session.send(insert, [attemptId, stream, position, data]);
}

export function chunkRow({ attemptId, stream, position, data }: AttemptChunk): object {
  return { attempt: attemptId, stream, place: position, data: data.toString("base64") };
}

/** The part of a larger statement that stores the `chunkRow`s in a JSON array. */
export function insertChunks(rows: string, condition: string): string {
  return `insert into millrace.log_chunks select attempt, stream, place, decode(data, 'base64')
    from json_to_recordset(${rows}) as given(attempt uuid, stream text, place bigint, data text)
    where ${condition} and (select true from millrace.attempts where id = attempt) ${KEEP_LONGER}`;
}

/** Drops the chunks that lie wholly between two positions: the middle of a log that is over its cap. */
export async function dropChunks(
  context: Context,
  attemptId: string,
  stream: Stream,
  from: number,
  to: number,
): Promise<void> {
  const drop = `delete from millrace.log_chunks
    where attempt_id = $1 and stream = $2 and position >= $3 and position + length(data) <= $4`;
  await context.db.session.send(drop, [attemptId, stream, from, to]);
}

/** A stretch of a log, by positions in the stream as the step wrote it. */
export interface LogSlice {
  /** Later than was asked for if the cap left those bytes out. */
  position: number;
  data: Buffer;
  /** How much of the stream has been stored so far, gaps included. */
  size: number;
  /** Nothing will follow this slice. */
  done: boolean;
}

const chunkEnd: SQL<number> = sql`${logChunks.position} + length(${logChunks.data})`.mapWith(Number);

function chunksOf(attemptId: string, stream: Stream): SQL | undefined {
  return and(eq(logChunks.attemptId, attemptId), eq(logChunks.stream, stream));
}

export async function logSize({ db }: Context, attemptId: string, stream: Stream): Promise<number> {
  const [last] = await db.session.orm
    .select({ size: chunkEnd })
    .from(logChunks)
    .where(chunksOf(attemptId, stream))
    .orderBy(desc(logChunks.position))
    .limit(1);
  return last?.size ?? 0;
}

/** Reads up to `maxBytes` without crossing a gap. A negative `from` counts back from the end. */
export async function readLog(
  context: Context,
  attemptId: string,
  stream: Stream,
  from: number,
  maxBytes: number,
): Promise<LogSlice> {
  const { orm } = context.db.session;
  // The status is read first: an attempt's last chunks commit with its end, so none can follow an end seen here.
  const [attempt] = await orm.select({ endedAt: attempts.endedAt }).from(attempts).where(eq(attempts.id, attemptId));
  const size = await logSize(context, attemptId, stream);
  const wanted = from < 0 ? Math.max(0, size + from) : from;
  const first = sql`(select min(position) from millrace.log_chunks
    where attempt_id = ${attemptId} and stream = ${stream} and position + length(data) > ${wanted}
    and position >= coalesce((select max(position) from millrace.log_chunks
      where attempt_id = ${attemptId} and stream = ${stream} and position <= ${wanted}), 0))`;
  const chunks =
    wanted >= size
      ? []
      : await orm
          .select({ position: logChunks.position, data: logChunks.data })
          .from(logChunks)
          .where(
            and(
              chunksOf(attemptId, stream),
              sql`${logChunks.position} between ${first} and greatest(${first}, ${wanted}) + ${maxBytes}`,
            ),
          )
          .orderBy(logChunks.position);

  const position = Math.max(wanted, chunks[0]?.position ?? 0);
  const parts: Buffer[] = [];
  let end = position;
  for (const chunk of chunks) {
    if (chunk.position > end) break;
    const part = chunk.data.subarray(end - chunk.position, position + maxBytes - chunk.position);
    parts.push(part);
    end += part.length;
  }
  return {
    position,
    data: Buffer.concat(parts),
    size: Math.max(size, end),
    done: attempt?.endedAt !== null && end >= size,
  };
}

export type LogHeads = Map<string, Record<Stream, Buffer>>;

/** The first `maxBytes` of both streams of each attempt. */
export async function readLogHeads({ db }: Context, attemptIds: string[], maxBytes: number): Promise<LogHeads> {
  const heads: LogHeads = new Map();
  if (attemptIds.length === 0) return heads;
  const { attemptId, stream, position, data } = logChunks;
  const chunks = await db.session.orm
    .select({ attemptId, stream, data: sql`substring(${data} for (${maxBytes} - ${position})::int)`.mapWith(data) })
    .from(logChunks)
    .where(and(inArray(attemptId, attemptIds), lt(position, maxBytes)))
    .orderBy(position);
  for (const chunk of chunks) {
    const head = heads.get(chunk.attemptId) ?? { stdout: Buffer.alloc(0), stderr: Buffer.alloc(0) };
    head[chunk.stream] = Buffer.concat([head[chunk.stream], chunk.data]);
    heads.set(chunk.attemptId, head);
  }
  return heads;
}
