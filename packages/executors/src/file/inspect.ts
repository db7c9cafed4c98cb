import { createReadStream, type Stats } from "node:fs";
import { readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import { globMatcher } from "@millrace/files/globs";
import { look } from "@millrace/files/look";
import type { JsonObject } from "@millrace/model";
import { UserError } from "@millrace/model";
import { decodeText } from "../shared/files.ts";
import { type FileTask, mustExist } from "./task.ts";

// `format: json` holds the content in memory.
const MAX_JSON_BYTES = 64 * 2 ** 20;

export async function stat({ pathOf, followSymlinks, missingOk }: FileTask): Promise<JsonObject> {
  const path = pathOf("path");
  const found = await (missingOk ? look : mustExist)(path, followSymlinks);
  return found ? { path, exists: true, ...describe(found) } : { path, exists: false };
}

export async function read({ pathOf, format, maxBytes, context, signal }: FileTask): Promise<JsonObject | undefined> {
  const path = pathOf("path");
  const found = await mustExist(path, true);
  if (!found.isFile()) throw new UserError(`${path} is not a file`);
  const mostBytes = maxBytes || (format === "json" ? MAX_JSON_BYTES : found.size);
  if (found.size > mostBytes) throw new UserError(`${path} has ${found.size} bytes, and max_bytes is ${mostBytes}`);
  if (format === "json") return { path, ...describe(found), content: decodeText(await readFile(path, { signal })) };
  for await (const chunk of createReadStream(path, { signal })) context.stdout(chunk);
}

interface Entry {
  relativePath: string;
  found: Stats;
}

/** The entries of the task's folder whose relative paths match. Links are not followed. */
export async function entriesOf(
  { pathOf, recursive, includeDirs, signal }: FileTask,
  matches: (relativePath: string) => boolean,
): Promise<Entry[]> {
  const path = pathOf("path");
  if (!(await mustExist(path, true)).isDirectory()) throw new UserError(`${path} is not a folder`);
  const entries: Entry[] = [];
  const visit = async (folder: string): Promise<void> => {
    for (const name of (await readdir(join(path, folder))).sort()) {
      signal.throwIfAborted();
      const relativePath = join(folder, name);
      const found = await look(join(path, relativePath), false);
      if (found && (includeDirs || !found.isDirectory()) && matches(relativePath))
        entries.push({ relativePath, found });
      if (recursive && found?.isDirectory()) await visit(relativePath);
    }
  };
  await visit("");
  return entries;
}

export async function list(task: FileTask): Promise<JsonObject> {
  const path = task.pathOf("path");
  const entries = await entriesOf(task, task.pattern === undefined ? () => true : globMatcher([task.pattern]));
  return {
    path,
    files: entries.filter(({ found }) => found.isFile()).length,
    entries: entries.map(({ relativePath, found }) => ({
      path: join(path, relativePath),
      relativePath,
      ...describe(found),
    })),
  };
}

export function describe(found: Stats): JsonObject {
  const special = found.isSymbolicLink() ? "symlink" : "other";
  return {
    type: found.isFile() ? "file" : found.isDirectory() ? "directory" : special,
    size: found.size,
    mode: (found.mode & 0o7777).toString(8).padStart(4, "0"),
    modTime: found.mtime.toISOString(),
  };
}
