import { createReadStream, type Stats } from "node:fs";
import { chmod, mkdir, readdir, readlink, realpath, rename, rm, symlink, utimes } from "node:fs/promises";
import { join } from "node:path";
import { look, realPlace } from "@millrace/files/look";
import type { JsonObject } from "@millrace/model";
import { codeOf, UserError } from "@millrace/model";
import { replaceFile, writeContent } from "../shared/files.ts";
import { FILE_MODE, type FileTask, mustExist, prepareTarget } from "./task.ts";

export async function copy(task: FileTask): Promise<JsonObject> {
  const { source, destination, found } = await prepare(task, task.followSymlinks);
  if (found.isDirectory() && !task.recursive) throw new UserError(`${source} is a folder; set recursive to copy it`);
  if (!task.dryRun) await copyTree(source, destination, task);
  return { source, destination };
}

export async function move(task: FileTask): Promise<JsonObject> {
  const { source, destination } = await prepare(task, false);
  if (task.dryRun) return { source, destination };
  try {
    await rename(source, destination);
  } catch (error) {
    if (codeOf(error) !== "EXDEV") throw error;
    await copyTree(source, destination, { ...task, followSymlinks: false });
    await rm(source, { recursive: true });
  }
  return { source, destination };
}

async function prepare(
  task: FileTask,
  follow: boolean,
): Promise<{ source: string; destination: string; found: Stats }> {
  const source = task.pathOf("source");
  const destination = task.pathOf("destination");
  const found = await mustExist(source, follow);
  const from = follow ? await realpath(source) : await realPlace(source);
  if (`${await realPlace(destination)}/`.startsWith(`${from}/`)) {
    throw new UserError(`${destination} is the source, or inside it`);
  }
  await prepareTarget(destination, task);
  return { source, destination, found };
}

async function copyTree(source: string, destination: string, task: FileTask): Promise<void> {
  task.signal.throwIfAborted();
  const found = await mustExist(source, task.followSymlinks);
  const existing = await look(destination, false);
  if (existing && existing.isDirectory() !== found.isDirectory()) {
    throw new UserError(`only one of ${source} and ${destination} is a folder`);
  }
  if (found.isDirectory()) {
    if (!existing) await mkdir(destination, 0o700);
    for (const name of await readdir(source)) await copyTree(join(source, name), join(destination, name), task);
    if (!existing) await chmod(destination, found.mode & 0o777);
    return;
  }
  await replaceFile(destination, async (temporary) => {
    if (found.isSymbolicLink()) return symlink(await readlink(source), temporary);
    if (!found.isFile()) throw new UserError(`${source} is not a file, a folder or a link`);
    await writeContent(temporary, createReadStream(source), FILE_MODE, task.signal);
    await chmod(temporary, task.mode ?? found.mode & 0o777);
    await utimes(temporary, found.atime, found.mtime);
  });
}
