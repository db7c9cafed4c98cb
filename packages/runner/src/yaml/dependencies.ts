import type { Stats } from "node:fs";
import { chmod, copyFile, lstat, mkdir, readdir, rm } from "node:fs/promises";
import { dirname, join } from "node:path";
import { globMatcher } from "@millrace/files/globs";
import { look } from "@millrace/files/look";
import { messageOf, UserError } from "@millrace/model";

// These are Dagu's limits on what a flow's `dependencies` may select.
const MAX_ENTRIES = 8192;
const MAX_BYTES = 256 * 2 ** 20;

const WILDCARD = /[*?[{\\]/;

/** The files and folders that patterns select below a folder. */
class Selection {
  /** The keys are relative paths, and each folder comes before what it holds. */
  readonly entries = new Map<string, Stats>();
  readonly #folder: string;
  readonly #stop: Pick<AbortSignal, "throwIfAborted">;
  #bytes = 0;

  constructor(folder: string, stop: Pick<AbortSignal, "throwIfAborted">) {
    this.#folder = folder;
    this.#stop = stop;
  }

  async add(pattern: string): Promise<void> {
    const names = pattern.split("/");
    const fixed = names.findIndex((name) => WILDCARD.test(name));
    if (fixed < 0 && (pattern === "." || (await look(join(this.#folder, pattern), false))))
      return this.#takeWhole(pattern);
    // The search starts below the fixed names and goes no deeper than the pattern, since the folder may be huge.
    const depth = pattern.includes("**") ? Infinity : names.length - fixed;
    const start = join(".", ...names.slice(0, fixed));
    if (fixed > 0 && (await look(join(this.#folder, start), false))) await this.#take(start);
    if (fixed < 0 || !(await this.#search(start, depth, globMatcher([pattern])))) {
      throw new UserError(`it matched no files in ${this.#folder}; correct it, or put the files there on this worker`);
    }
  }

  async #pathsIn(path: string): Promise<string[]> {
    this.#stop.throwIfAborted();
    const names = await readdir(join(this.#folder, path));
    return names.filter((name) => name !== ".git").map((name) => join(path, name));
  }

  /** Returns whether anything matched. */
  async #search(path: string, depth: number, matches: (path: string) => boolean): Promise<boolean> {
    // `join` would drop a final dot, and the flow's folder itself may be a link.
    if (depth === 0 || !(await look(`${this.#folder}/${path}`, false))?.isDirectory()) return false;
    let hasMatch = false;
    for (const below of await this.#pathsIn(path)) {
      const isMatch = matches(below);
      if (isMatch) await this.#takeWhole(below);
      if (isMatch || (await this.#search(below, depth - 1, matches))) hasMatch = true;
    }
    return hasMatch;
  }

  async #takeWhole(path: string): Promise<void> {
    if (path !== "." && !(await this.#take(path)).isDirectory()) return;
    for (const below of await this.#pathsIn(path)) await this.#takeWhole(below);
  }

  /** Takes one entry, and the folders above it. */
  async #take(path: string): Promise<Stats> {
    const known = this.entries.get(path);
    if (known) return known;
    if (dirname(path) !== ".") await this.#take(dirname(path));
    const found = await lstat(join(this.#folder, path));
    if (!found.isFile() && !found.isDirectory()) {
      const kind = found.isSymbolicLink() ? "symlink" : "special file";
      throw new UserError(`${path} is a ${kind}; replace it with a file or a folder, or narrow the pattern`);
    }
    this.entries.set(path, found);
    if (found.isFile()) this.#bytes += found.size;
    if (this.entries.size > MAX_ENTRIES || this.#bytes > MAX_BYTES) {
      const limit = this.#bytes > MAX_BYTES ? `${MAX_BYTES / 2 ** 20} MiB` : `${MAX_ENTRIES} files and folders`;
      throw new UserError(`the selection exceeds the limit of ${limit}; narrow it, or fetch the files in a step`);
    }
    return found;
  }
}

/** An earlier round may have left anything at `target`, such as a read-only file or a link to elsewhere. */
async function copyEntry(source: string, target: string, found: Stats): Promise<void> {
  const staysFolder = found.isDirectory() && (await look(target, false))?.isDirectory();
  if (!staysFolder) await rm(target, { recursive: true, force: true });
  await (found.isDirectory() ? mkdir(target, { recursive: true }) : copyFile(source, target));
  // A folder stays open to its owner, or it could be neither filled nor removed.
  await chmod(target, (found.mode & 0o777) | (found.isDirectory() ? 0o700 : 0));
}

/** Copies what the patterns select in `folder` to the workspace. Nothing is copied if a pattern is at fault. */
export async function stageDependencies(
  patterns: string[],
  folder: string,
  workspace: string,
  stop: Pick<AbortSignal, "throwIfAborted">,
): Promise<void> {
  const selection = new Selection(folder, stop);
  for (const pattern of patterns) {
    await selection.add(pattern).catch((error: unknown) => {
      throw new UserError(`"${pattern}" in dependencies: ${messageOf(error)}`, { cause: error });
    });
  }
  await mkdir(workspace, { recursive: true });
  for (const [path, found] of selection.entries) {
    stop.throwIfAborted();
    await copyEntry(join(folder, path), join(workspace, path), found);
  }
}
