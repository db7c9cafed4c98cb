import { createReadStream, createWriteStream, existsSync, renameSync, rmSync, statSync } from "node:fs";
import { Readable, type Writable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { createGunzip, createGzip } from "node:zlib";
import {
  migrate as applyMigrations,
  completeMigrations,
  connect,
  type Database,
  loadDatabase,
  saveDatabase,
  schemaStatus,
} from "@millrace/engine";
import { codeOf, messageOf, UserError } from "@millrace/model";
import type { Settings } from "@millrace/settings";
import type { Invocation } from "../invocation.ts";
import { databaseOf, embeddedFolder } from "../local/database.ts";
import { Resources } from "../resources.ts";

export function migrate({ settings, has, quiet }: Invocation): Promise<number> {
  return Resources.using(async (resources) => {
    const db = await connect({ ...settings, ...(await databaseOf(settings, resources)) });
    resources.add(() => db.close());
    const applied = has("status") ? [] : await applyMigrations(db);
    if (!has("status")) await completeMigrations(db);
    const { applied: version, known, pending } = await schemaStatus(db);
    const lines = [
      ...applied.map((name) => `Applied: ${name}`),
      ...pending.map((name) => `Pending: ${name}`),
      `The schema is at version ${version} of ${known}${pending.length === 0 ? ", and up to date" : ""}.`,
    ];
    if (!quiet) console.log(lines.join("\n"));
    return 0;
  });
}

function withDatabase<T>(settings: Settings, work: (db: Database) => Promise<T>): Promise<T> {
  if (settings.url && !settings.databaseUrl)
    throw new UserError("backups do not go through the API; set MILLRACE_DATABASE_URL, or unset MILLRACE_URL");
  return Resources.using(async (resources) => {
    const db = await connect({ ...settings, ...(await databaseOf(settings, resources)) });
    resources.add(() => db.close());
    return work(db);
  });
}

/** A backup that fails must not spoil the last good one of that name. */
async function writeWhole(file: string, write: (to: Writable) => Promise<void>): Promise<void> {
  // Renaming would replace a device or a pipe.
  if (statSync(file, { throwIfNoEntry: false })?.isFile() === false) return write(createWriteStream(file));
  const draft = `${file}.${process.pid}.draft`;
  try {
    await write(createWriteStream(draft, { mode: 0o600, flush: true }));
    renameSync(draft, file);
  } finally {
    rmSync(draft, { force: true });
  }
}

export async function backup({ settings, args: [file = ""], quiet }: Invocation): Promise<number> {
  const folder = embeddedFolder(settings);
  if (!settings.url && !settings.databaseUrl && !existsSync(folder))
    throw new UserError(`there is no database in ${folder}; set MILLRACE_HOME or MILLRACE_DATABASE_URL`);
  if (file === "-" && process.stdout.isTTY) throw new UserError("a backup is not text; name a file, or redirect it");
  await withDatabase(settings, (db) => {
    const write = (to: Writable): Promise<void> => pipeline(Readable.from(saveDatabase(db)), createGzip(), to);
    return (file === "-" ? write(process.stdout) : writeWhole(file, write)).catch((error) => {
      throw new UserError(`cannot back up to ${file}: ${messageOf(error)}`, { cause: error });
    });
  });
  if (!quiet && file !== "-") console.log(`Saved the database to ${file}.`);
  return 0;
}

export async function restore({ settings, args: [file = ""], quiet }: Invocation): Promise<number> {
  const runs = await withDatabase(settings, (db) => {
    const source: Readable = file === "-" ? process.stdin : createReadStream(file);
    const plain = createGunzip();
    // An error here also reaches the reader of `plain`, which reports it.
    pipeline(source, plain).catch(() => {});
    return loadDatabase(db, plain)
      .catch((error) => {
        const isDamaged = codeOf(error)?.startsWith("Z_");
        const why = isDamaged ? `it is damaged, or not a backup (${messageOf(error)})` : messageOf(error);
        throw new UserError(`cannot restore ${file}, and nothing was changed: ${why}`, { cause: error });
      })
      .finally(() => source.destroy());
  });
  if (!quiet) console.log(`Restored ${runs} ${runs === 1 ? "run" : "runs"}.`);
  return 0;
}
