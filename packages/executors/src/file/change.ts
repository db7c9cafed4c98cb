import { chmod, mkdir, readdir, rm } from "node:fs/promises";
import { dirname } from "node:path";
import { look } from "@millrace/files/look";
import type { JsonObject } from "@millrace/model";
import { UserError } from "@millrace/model";
import { replaceFile, writeContent } from "../shared/files.ts";
import { FILE_MODE, type FileTask, FOLDER_MODE, prepareTarget } from "./task.ts";

export async function makeFolder({ pathOf, mode, dryRun }: FileTask): Promise<JsonObject> {
  const path = pathOf("path");
  const existing = await look(path, true);
  if (existing && !existing.isDirectory()) throw new UserError(`${path} exists and is not a folder`);
  if (!existing && !dryRun) {
    await mkdir(path, { recursive: true, mode: FOLDER_MODE });
    if (mode !== undefined) await chmod(path, mode);
  }
  return { path, created: !existing };
}

export async function write(task: FileTask): Promise<JsonObject> {
  const path = task.pathOf("path");
  if (task.content === undefined) throw new UserError("content is required");
  const content = Buffer.from(task.content);
  const existing = await prepareTarget(path, task);
  if (existing?.isDirectory()) throw new UserError(`${path} is a folder`);
  const mode = task.mode ?? (existing?.isFile() ? existing.mode & 0o777 : undefined);
  const writeTo = async (target: string): Promise<void> => {
    await writeContent(target, [content], FILE_MODE, task.signal);
    if (mode !== undefined) await chmod(target, mode);
  };
  if (!task.dryRun) await (task.atomic ? replaceFile(path, writeTo) : writeTo(path));
  return { path, bytes: content.length, created: !existing };
}

export async function remove({ pathOf, recursive, missingOk, dryRun }: FileTask): Promise<JsonObject> {
  const path = pathOf("path");
  if (dirname(path) === path) throw new UserError("the root folder cannot be deleted");
  const found = await look(path, false);
  if (!found && !missingOk) throw new UserError(`${path} does not exist; set missing_ok to allow that`);
  if (found?.isDirectory() && !recursive && (await readdir(path)).length > 0) {
    throw new UserError(`the folder ${path} is not empty; set recursive to delete it`);
  }
  if (found && !dryRun) await rm(path, { recursive: true });
  return { path, deleted: found !== undefined };
}
