import { randomBytes } from "node:crypto";
import { homedir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { codeOf, messageOf } from "@millrace/model";
import type { Context } from "../executor.ts";

/** Resolves a path from `folder`. A leading `~` is the home folder. */
export function resolvePath(folder: string, written: string, context: Pick<Context, "hostEnv">): string {
  return resolve(
    folder,
    written.replace(/^~(?=\/|$)/, () => context.hostEnv.HOME ?? homedir()),
  );
}

/** A free name in the same folder, so that renaming it to `path` is atomic. */
export function temporaryBeside(path: string): string {
  return join(dirname(path), `.millrace-${randomBytes(8).toString("hex")}.part`);
}

/** Why a file operation failed, without the call and the path that Node adds: "permission denied". */
export function reasonOf(error: unknown): string {
  return /^E[A-Z]+: ([^,]+),/.exec(messageOf(error))?.[1] ?? messageOf(error);
}

/** For `catch`: turns "there is no such file" into undefined. */
export function ifMissing(error: unknown): undefined {
  if (codeOf(error) !== "ENOENT" && codeOf(error) !== "ENOTDIR") throw error;
}
