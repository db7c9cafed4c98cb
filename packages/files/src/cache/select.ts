import type { Stats } from "node:fs";
import { lstat, readdir, stat } from "node:fs/promises";
import { basename, dirname, resolve } from "node:path";
import { UserError } from "@millrace/model";
import { exclusionMatcher, globMatcher } from "../globs.ts";
import { childOf, nameOf, onDisk } from "../paths.ts";
import { isGone, kindOf } from "../stat.ts";

// Finds what a glob selects. It looks no further than the glob can match, since the folder may be the user's own, and huge.

/** One name in the folder `base`, or a glob below it. */
export type Target = { base: string } & ({ name: string } | { glob: string });

/** The paths are relative to the target's `base`. */
export type Found = Map<string, Stats>;

export type Stop = Pick<AbortSignal, "throwIfAborted">;

const LOOKS_AT_ONCE = 64;
const INNERMOST_CHOICE = /(?<!\\)\{((?:\\.|[^{}\\,])*(?:,(?:\\.|[^{}\\,])*)+)\}/;
const RANGE = /(?<!\\)\{([^{}\\,/]+?)\.\.([^{}\\,/]+)\}/;
const MAX_RANGE = 1000;

export function escapeGlob(text: string): string {
  return text.replace(/[*?[\]{}()|,\\]/g, "\\$&");
}

/** Counts as a shell does. The matcher would read `{1..10}` as a class of single characters. */
function rangeOf(from: string, to: string): string[] {
  const isLetters = /^([a-z] [a-z]|[A-Z] [A-Z])$/.test(`${from} ${to}`);
  const numberOf = (end: string): number =>
    isLetters ? end.charCodeAt(0) : /^\d{1,15}$/.test(end) ? Number(end) : NaN;
  const [first, length] = [Math.min(numberOf(from), numberOf(to)), Math.abs(numberOf(to) - numberOf(from)) + 1];
  if (Number.isNaN(length) || length > MAX_RANGE)
    throw new UserError(`{${from}..${to}} is not a range of letters, or of up to ${MAX_RANGE} numbers; use * instead`);
  const width = /^0\d/.test(from) || /^0\d/.test(to) ? Math.max(from.length, to.length) : 0;
  return Array.from({ length }, (_, index) =>
    isLetters ? String.fromCharCode(first + index) : String(first + index).padStart(width, "0"),
  );
}

/** Each choice may start in another folder, as in `{src,../lib}/*.c`. */
function withoutChoices(pattern: string): string[] {
  const range = RANGE.exec(pattern);
  const found = range ?? INNERMOST_CHOICE.exec(pattern);
  if (!found) return [pattern];
  const { 0: whole, 1: first = "", 2: last = "", index } = found;
  const [before, after] = [pattern.slice(0, index), pattern.slice(index + whole.length)];
  const choices = range ? rangeOf(first, last) : first.split(/(?<!\\),/);
  return choices.flatMap((choice) => withoutChoices(before + choice + after));
}

function targetOf(pattern: string, folder: string): Target {
  const names = pattern.split("/");
  const firstWild = names.findIndex((name) => /[*?[{]/.test(name.replace(/\\./gs, "")));
  const fixed = firstWild < 0 ? pattern : names.slice(0, firstWild).join("/") + (firstWild > 0 ? "/" : "");
  const path = resolve(folder, fixed.replace(/\\(.)/gs, "$1"));
  if (firstWild >= 0) return { base: path, glob: names.slice(firstWild).filter(Boolean).join("/") };
  return /(^|\/)\.\.?\/*$/.test(pattern) ? { base: path, glob: "**" } : { base: dirname(path), name: basename(path) };
}

/** A pattern that is not absolute starts at `folder`. */
export function targetsOf(pattern: string, folder: string): Target[] {
  return [...new Set(withoutChoices(pattern))].map((each) => targetOf(each, folder));
}

export function unlessGone(error: unknown): undefined {
  if (isGone(error)) return undefined;
  throw error;
}

const isToolCache = exclusionMatcher([]);

/** A folder that matches brings all that is below it, except the caches that a workspace leaves out too. */
export async function select(target: Target, links: "followed" | "kept", stop: Stop): Promise<Found> {
  const { base } = target;
  const found: Found = new Map();
  const matches = "glob" in target ? globMatcher([target.glob]) : () => true;
  const maxDepth = "glob" in target && !target.glob.includes("**") ? target.glob.split("/").length : Infinity;
  const look = (path: string): Promise<Stats | undefined> =>
    (links === "followed" ? stat : lstat)(onDisk(base, path)).catch(unlessGone);

  async function pathsIn(folder: string): Promise<string[]> {
    const names = (await readdir(onDisk(base, folder), "buffer").catch(unlessGone)) ?? [];
    return names
      .map(nameOf)
      .filter((name) => !isToolCache(name, name))
      .map((name) => childOf(folder, name))
      .sort();
  }

  async function visit(paths: string[], above: Stats[], isInMatch: boolean): Promise<void> {
    for (let start = 0; start < paths.length; start += LOOKS_AT_ONCE) {
      stop.throwIfAborted();
      const batch = paths.slice(start, start + LOOKS_AT_ONCE);
      for (const { path, stats } of await Promise.all(batch.map(async (path) => ({ path, stats: await look(path) })))) {
        if (!stats || !kindOf(stats)) continue;
        const isMatch = isInMatch || matches(path);
        if (isMatch) found.set(path, stats);
        // A link may lead back to a folder above it.
        const isNewFolder =
          stats.isDirectory() && !above.some(({ dev, ino }) => dev === stats.dev && ino === stats.ino);
        if (isNewFolder && (isMatch || above.length + 1 < maxDepth))
          await visit(await pathsIn(path), [...above, stats], isMatch);
      }
    }
  }

  await visit("name" in target ? [target.name] : await pathsIn(""), [], false);
  return found;
}
