import type { Stats } from "node:fs";
import { mkdir, realpath } from "node:fs/promises";
import { join, relative } from "node:path";
import { globMatcher } from "@millrace/files/globs";
import { realPath } from "@millrace/files/look";
import { type JsonObject, UserError } from "@millrace/model";
import type { Context, Outcome, Spec } from "../executor.ts";
import { write } from "./change.ts";
import { runFileAction } from "./file.ts";
import { describe, entriesOf, read } from "./inspect.ts";
import { type FileAction, type FileTask, mustExist } from "./task.ts";

// These are the file actions, confined to the run's artifacts folder.

/** `name` is the path within the artifacts, and is all that gets printed: the folder differs from worker to worker. */
type ArtifactAction = (task: FileTask, name: string) => Promise<JsonObject | undefined>;

async function locate(written: string, { artifactsDir }: Context): Promise<{ path: string; name: string }> {
  if (artifactsDir === undefined) throw new UserError("the run has no artifacts folder; set artifacts.enabled to true");
  const slashed = written.trim().replaceAll("\\", "/");
  if (/^(\/|~(\/|$)|[A-Za-z]:)|(^|\/)\.\.(\/|$)/.test(slashed)) {
    throw new UserError(`the path ${written} must be relative and have no ".."; write one such as reports/summary.md`);
  }
  await mkdir(artifactsDir, { recursive: true });
  const root = await realpath(artifactsDir);
  const name = relative(root, join(root, slashed)) || ".";
  const path = join(root, name);
  const real = await realPath(path);
  if (!`${real}/`.startsWith(`${root}/`))
    throw new UserError(`the path ${written} leads out of the run's artifacts through a link; copy the file there`);
  return { path, name };
}

function confined(action: ArtifactAction, defaultPath?: string): FileAction {
  return async (task) => {
    const written = task.path ?? defaultPath;
    if (written === undefined) throw new UserError("path is required");
    const { path, name } = await locate(written, task.context);
    return action({ ...task, pathOf: () => path }, name);
  };
}

/** Dagu prints an artifact's mode in letters, such as `-rw-r--r--`. */
function details(found: Stats): JsonObject {
  const kind = found.isDirectory() ? "d" : found.isSymbolicLink() ? "L" : "-";
  const letters = [..."rwxrwxrwx"].map((letter, place) => (found.mode & (0o400 >> place) ? letter : "-"));
  return { ...describe(found), mode: kind + letters.join("") };
}

async function writeArtifact(task: FileTask, name: string): Promise<JsonObject> {
  // A write in place would follow a dangling link out of the folder, where a rename replaces the link.
  return { ...(await write({ ...task, createDirs: true, atomic: true })), path: name };
}

async function readArtifact(task: FileTask, name: string): Promise<JsonObject | undefined> {
  const printed = await read(task);
  if (printed === undefined) return undefined;
  const found = await mustExist(task.pathOf("path"), true);
  return { ...printed, ...details(found), path: name, exists: true, bytes: found.size };
}

async function listArtifacts(task: FileTask, name: string): Promise<JsonObject> {
  const matches = task.pattern === undefined ? () => true : globMatcher([task.pattern]);
  const entries = (await entriesOf(task, (below) => matches(join(name, below)))).map(({ relativePath, found }) => ({
    path: join(name, relativePath),
    ...details(found),
    isDir: found.isDirectory(),
    isRegular: found.isFile(),
    isSymlink: found.isSymbolicLink(),
  }));
  entries.sort((a, b) => (a.path < b.path ? -1 : 1));
  return { path: name, files: entries.filter(({ isRegular }) => isRegular).length, entries };
}

const actions = { list: confined(listArtifacts, "."), read: confined(readArtifact), write: confined(writeArtifact) };

export function execute(spec: Spec, context: Context): Promise<Outcome> {
  return runFileAction("artifact", actions, spec, context);
}
