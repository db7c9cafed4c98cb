import type { Stats } from "node:fs";
import { mkdir } from "node:fs/promises";
import { dirname } from "node:path";
import { look } from "@millrace/files/look";
import type { JsonObject } from "@millrace/model";
import { UserError } from "@millrace/model";
import type { z } from "zod";
import type { Context } from "../executor.ts";
import { filledText, flag, glob, oneOf, parsed, section, text, whole } from "../shared/settings.ts";

export const FILE_MODE = 0o600;
export const FOLDER_MODE = 0o750;

const off = flag.default(false);

const mode = parsed((written) => {
  const digits = /^(?:0o|0)?([0-7]{3,4})$/.exec(written)?.[1];
  if (digits === undefined) throw new UserError('must be octal, such as "0644"');
  return Number.parseInt(digits, 8);
});

export const schema = section({
  path: filledText.optional(),
  source: filledText.optional(),
  destination: filledText.optional(),
  content: text.optional(),
  mode: mode.optional(),
  pattern: glob.optional(),
  format: oneOf("raw", "text", "json").optional(),
  maxBytes: whole(0).default(0),
  atomic: flag.default(true),
  overwrite: off,
  createDirs: off,
  recursive: off,
  missingOk: off,
  includeDirs: off,
  followSymlinks: off,
  dryRun: off,
});

export interface FileTask extends z.output<typeof schema> {
  /** The absolute path in a setting that this action requires. */
  pathOf(key: "path" | "source" | "destination"): string;
  context: Context;
  signal: AbortSignal;
}

/** Gives the members of the JSON to print, if any. */
export type FileAction = (task: FileTask) => Promise<JsonObject | undefined>;

export async function mustExist(path: string, follow: boolean): Promise<Stats> {
  const found = await look(path, follow);
  if (found === undefined) throw new UserError(`${path} does not exist`);
  return found;
}

/** Checks that `path` may be written, and makes its folder if the task says so. */
export async function prepareTarget(path: string, task: FileTask): Promise<Stats | undefined> {
  const existing = await look(path, false);
  if (existing && !task.overwrite) throw new UserError(`${path} exists; set overwrite to replace it`);
  if (await look(dirname(path), true)) return existing;
  if (!task.createDirs) throw new UserError(`the folder ${dirname(path)} does not exist; set create_dirs to make it`);
  if (!task.dryRun) await mkdir(dirname(path), { recursive: true, mode: FOLDER_MODE });
}
