import { mkdirSync, readdirSync, renameSync, symlinkSync, utimesSync } from "node:fs";
import { dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import type { Sql } from "postgres";

/** A `file://` store that can be taken away. Millrace reaches it through a link, and the checks do not. */
export class StoreFolder {
  readonly url: string;
  readonly #link: string;
  readonly #real: string;

  constructor(folder: string) {
    this.#link = join(folder, "store");
    this.#real = join(folder, "volume");
    this.url = pathToFileURL(this.#link).href;
    mkdirSync(this.#real);
    this.mount();
  }

  #pointAt(target: string): void {
    symlinkSync(target, `${this.#link}.next`);
    renameSync(`${this.#link}.next`, this.#link);
  }

  mount(): void {
    this.#pointAt(this.#real);
  }

  unmount(): void {
    this.#pointAt(`${this.#real}.away`);
  }

  /** The path of each chunk and each draft, by its name. */
  files(): Map<string, string> {
    const found = readdirSync(this.#real, { recursive: true, withFileTypes: true }).filter((file) => file.isFile());
    return new Map(found.map(({ name, parentPath }) => [name, join(parentPath, name)]));
  }

  /** What killed writers left is removed only when it is an hour old. */
  ageDrafts(): void {
    for (const path of this.files().values()) if (dirname(path).endsWith("/drafts")) utimesSync(path, 0, 0);
  }
}

/** It reads the checkpoints themselves, since `chunk_uses` is part of what is being checked. */
const REFERENCES = `select distinct checkpoint.id, run_id, part->>0 as hash from millrace.checkpoints checkpoint,
  json_array_elements(changes) change, json_array_elements(change->1->'parts') part`;

const NEEDED = `select id, run_id, hash, name, exists (select from millrace.chunk_data where name = chunks.name) as in_postgres
  from (${REFERENCES}) reference left join millrace.chunks using (hash)`;

/** Finds the chunks that a checkpoint refers to and that are gone. There must be none at any moment. */
export async function missingChunks(sql: Sql, folder: StoreFolder | undefined): Promise<string[]> {
  const needed = await sql.unsafe(NEEDED);
  const files = folder?.files();
  const missing = needed.filter(({ name, in_postgres }) => !(files ? files.has(name) : in_postgres));
  if (missing.length === 0) return [];
  // The folder was read after the database, so a checkpoint may have been dropped in between.
  const kept = new Set((await sql`select id from millrace.checkpoints`).map(({ id }) => id));
  return missing
    .filter(({ id, name }) => !files || name === null || kept.has(id))
    .map(({ run_id, hash, name }) => `chunk is missing from the ${name ? "store" : "table"}: ${hash} of run ${run_id}`);
}

/** Finds what should be gone once every run has ended and the sweeps have done their work. */
export async function leftInStore(sql: Sql, folder: StoreFolder | undefined): Promise<string[]> {
  const copies = await sql`select distinct run_id from millrace.checkpoints where area = 'work'`;
  const chunks = await sql.unsafe(`select name, hash in (select hash from (${REFERENCES}) reference) as is_needed
    from millrace.chunks`);
  const known = new Set(chunks.map(({ name }) => name));
  const left = {
    "stored copies are left, of the runs": copies.map(({ run_id }) => run_id),
    "unused chunks are left in the table": chunks.filter(({ is_needed }) => !is_needed).map(({ name }) => name),
    "files are left in the store": [...(folder?.files().keys() ?? [])].filter((name) => !known.has(name)),
  };
  return Object.entries(left)
    .filter(([, names]) => names.length > 0)
    .map(([what, names]) => `${what}: ${names.length}, such as ${names[0]}`);
}

/** Makes the sweeps of files fall due, so that collection races with commits. */
export async function hurrySweeps(sql: Sql): Promise<void> {
  await sql`update millrace.chores set due_at = now() where name in ('files', 'external store')`;
}

/** Skips the hour after which a chunk is removed again, in case a lost worker was still writing it. */
export async function hurryRemovals(sql: Sql, folder: StoreFolder | undefined): Promise<void> {
  folder?.ageDrafts();
  await sql`update millrace.removed_chunks set due_at = now()`;
  await hurrySweeps(sql);
}
