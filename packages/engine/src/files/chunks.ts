import { randomBytes } from "node:crypto";
import { BadChunk, compressChunk, expandChunk, NotStorable } from "@millrace/files";
import type { Context } from "../context.ts";
import { makeRoom, STORED_BYTES } from "./collect.ts";
import { externalStore, postgresStore } from "./stores.ts";

// The update changes nothing, but its lock keeps the chunk from being collected before the attempt's use has committed.
const RESERVE = `with chunk as (
    insert into millrace.chunks (hash, name, bytes) values ($1, $2, $3)
    on conflict (hash) do update set bytes = chunks.bytes returning hash, name, is_damaged),
  used as (insert into millrace.chunk_uses (hash, attempt_id) select hash, $4 from chunk)
  select name, is_damaged, ${STORED_BYTES} as stored from chunk`;

/** Stores a chunk, and keeps it for as long as the attempt runs. It is safe to repeat. */
export async function putChunk(context: Context, attemptId: string, hash: string, data: Buffer): Promise<void> {
  const { maxStoredBytes } = context.settings.files;
  const compressed = await compressChunk(data);
  const newName = `${hash}.${randomBytes(6).toString("hex")}`;
  const [row] = await context.db.session.send(RESERVE, [hash, newName, compressed.length, attemptId]);
  const name = String(row?.name);
  const store = (await externalStore(context)) ?? postgresStore(context);
  // A row proves nothing: its writer may have died, or the row may have come back with a backup.
  if (name !== newName && !row?.is_damaged && (await store.has(name))) return;
  const total = Number(row?.stored) + (name === newName ? compressed.length : 0);
  if (total > maxStoredBytes && !(await makeRoom(context)))
    throw new NotStorable(`the store is full, at ${maxStoredBytes} bytes (MILLRACE_MAX_STORED_BYTES)`);
  await store.put(name, compressed);
  if (row?.is_damaged)
    await context.db.session.send("update millrace.chunks set is_damaged = false where name = $1", [name]);
}

/** Returns a chunk's bytes, which have been checked against its hash. */
export async function getChunk(context: Context, hash: string): Promise<Buffer> {
  const { session } = context.db;
  const [row] = await session.send("select name from millrace.chunks where hash = $1", [hash]);
  if (!row) throw new BadChunk(`the chunk ${hash} is no longer stored`);
  const name = String(row.name);
  const [postgres, external] = [postgresStore(context), await externalStore(context)];
  // What was stored before an external store was set up stays in Postgres.
  const stored = (await external?.get(name)) ?? (await postgres.get(name));
  const { title } = external ?? postgres;
  if (!stored)
    throw new BadChunk(
      `the chunk ${name} is missing from ${title}; check that all processes have one MILLRACE_STORAGE_URL`,
    );
  const data = await expandChunk(hash, stored);
  if (data) return data;
  await session.send("update millrace.chunks set is_damaged = true where name = $1", [name]);
  throw new BadChunk(`the chunk ${name} in ${title} is damaged`);
}
