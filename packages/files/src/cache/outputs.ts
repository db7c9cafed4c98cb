import type { Stats } from "node:fs";
import { realpath, stat as statFollowed } from "node:fs/promises";
import { join } from "node:path";
import { UserError } from "@millrace/model";
import { type Entry, type FileChange, fingerprintOf, isAlike } from "../entry.ts";
import { NotStorable } from "../errors.ts";
import { type PackOptions, pack, type Source } from "../pack.ts";
import { nameOf, onDisk, parentOf } from "../paths.ts";
import type { FileSecret } from "../secrets.ts";
import { isUnchanged } from "../stat.ts";
import type { StoredOutput } from "./entry.ts";
import { type Found, type Stop, select, type Target, targetsOf, unlessGone } from "./select.ts";

// Reads the files at a step's outputs, stores them, and decides whether a stored result may take their place.

export interface OutputRules {
  /** The globs start here. */
  dir: string;
  patterns: string[];
  /** These absolute paths are never outputs. */
  ignored: string[];
  secrets: FileSecret[];
}

/** What one target of a pattern selects. */
interface Output {
  pattern: string;
  target: Target;
  found: Found;
  /** It may have matched only paths that are ignored. */
  hasMatch: boolean;
}

/** What tells a file that may be replaced from one that is somebody's data. */
export interface Ownership {
  /** The step replaces the file at this absolute path as a whole, whatever it holds. */
  replaced?: string;
  /** A file that has changed since this run began is another step's work. */
  runStartedAt: number;
  /** Returns the outputs of the step's recent results. */
  recent(): Promise<StoredOutput[]>;
}

export interface Write {
  base: string;
  changes: FileChange[];
}

function sourcesOf(found: Found): { path: string; stat: Stats }[] {
  return Array.from(found, ([path, stat]) => ({ path, stat }));
}

/** Returns `FINGERPRINT/PATH` for each file that the step wrote from its start. */
function writtenBy(outputs: StoredOutput[]): Set<string> {
  const written = new Set<string>();
  for (const { changes, untouched, appended = [] } of outputs) {
    const others = new Set([...untouched, ...appended]);
    for (const [path, entry] of changes) if (entry && !others.has(path)) written.add(`${fingerprintOf(entry)}/${path}`);
  }
  return written;
}

async function realPathOf(root: string, path: string): Promise<string | undefined> {
  const real = await realpath(onDisk(root, path), "buffer").catch(unlessGone);
  return real && nameOf(real);
}

/** What lies at a step's outputs at one moment. Links are not followed. */
export class OutputFiles {
  readonly #rules: OutputRules;
  readonly #outputs: Output[];
  readonly #entries = new Map<Output, Map<string, Entry | null>>();

  private constructor(rules: OutputRules, outputs: Output[]) {
    this.#rules = rules;
    this.#outputs = outputs;
  }

  /** Finds the files, and reads none of them. */
  static async list(rules: OutputRules, stop: Stop): Promise<OutputFiles> {
    const outputs: Output[] = [];
    for (const pattern of rules.patterns) {
      for (const target of targetsOf(pattern, rules.dir)) {
        const all = await select(target, "kept", stop);
        const found = new Map([...all].filter(([path]) => !rules.ignored.includes(join(target.base, path))));
        outputs.push({ pattern, target, found, hasMatch: all.size > 0 });
      }
    }
    return new OutputFiles(rules, outputs);
  }

  /** Also takes their fingerprints, which is what a try begins with. */
  static async read(rules: OutputRules, stop: Stop): Promise<OutputFiles> {
    const files = await OutputFiles.list(rules, stop);
    for (const output of files.#outputs) {
      stop.throwIfAborted();
      files.#entries.set(output, await pack(output.target.base, sourcesOf(output.found), { secrets: rules.secrets }));
    }
    return files;
  }

  /** Every path, relative to its target. */
  get all(): { path: string; stat: Stats }[] {
    return this.#outputs.flatMap(({ found }) => sourcesOf(found));
  }

  get byAbsolutePath(): Found {
    const all: Found = new Map();
    for (const { target, found } of this.#outputs)
      for (const [path, stats] of found) all.set(join(target.base, path), stats);
    return all;
  }

  get unmatchedPattern(): string | undefined {
    const matched = new Set(this.#outputs.filter(({ hasMatch }) => hasMatch).map(({ pattern }) => pattern));
    return this.#rules.patterns.find((pattern) => !matched.has(pattern));
  }

  /** Throws if something has written to the outputs since they were listed. */
  async checkUnchanged(stop: Stop): Promise<void> {
    const [then, now] = [this.byAbsolutePath, (await OutputFiles.list(this.#rules, stop)).byAbsolutePath];
    for (const path of new Set([...then.keys(), ...now.keys()])) {
      if (!isUnchanged(then.get(path), now.get(path)))
        throw new UserError(`${path} is among its outputs, and something else is writing to it`);
    }
  }

  /** A step may have written through a link to a folder, and a hit would bring back the link alone. */
  async #checkLinks(earlier: OutputFiles): Promise<void> {
    const before = earlier.byAbsolutePath;
    const stored = new Set<string>();
    const links: [base: string, path: string][] = [];
    for (const { target, found } of this.#outputs) {
      const root = await realPathOf(target.base, "");
      for (const [path, stats] of found) {
        if (root && stats.isDirectory()) stored.add(join(root, path));
        // A link that the step made inside an output, as package managers do, is meant as a link.
        const isOwn = found.has(parentOf(path)) && !isUnchanged(before.get(join(target.base, path)), stats);
        if (stats.isSymbolicLink() && !isOwn) links.push([target.base, path]);
      }
    }
    for (const [base, path] of links) {
      const leadsTo = await statFollowed(onDisk(base, path)).catch(unlessGone);
      const folder = leadsTo?.isDirectory() ? await realPathOf(base, path) : undefined;
      if (folder && !stored.has(folder))
        throw new NotStorable(`${join(base, path)} is a link to the folder ${folder}; list that in cache.outputs too`);
    }
  }

  /** Only a file's bytes are masked. */
  #checkNoSecretIn({ changes, before = [] }: StoredOutput): void {
    const targets = changes.flatMap(([, entry]) => (entry?.kind === "symlink" ? entry.target : []));
    const earlierTargets = before.flatMap(([, fingerprint]) => /^link (.*)/s.exec(fingerprint)?.[1] ?? []);
    const names = Buffer.from([...changes.map(([path]) => path), ...targets, ...earlierTargets].join("\0"));
    if (this.#rules.secrets.some(({ bytes }) => bytes.length > 0 && names.includes(bytes)))
      throw new NotStorable("the name of an output, or the target of a link among them, holds a secret");
  }

  /** Returns the files that begin with all the bytes that they had before. */
  async #appendedTo({ target, found }: Output, before: Map<string, Entry | null>): Promise<string[]> {
    const starts = sourcesOf(found).flatMap(({ path, stat }): Source[] => {
      const entry = before.get(path);
      return entry?.kind === "file" && entry.size < stat.size ? [{ path, stat: { ...stat, size: entry.size } }] : [];
    });
    const entries = await pack(target.base, starts, { secrets: this.#rules.secrets });
    return [...entries.keys()].filter((path) => fingerprintOf(entries.get(path)) === fingerprintOf(before.get(path)));
  }

  /** Stores what the step has left. `earlier` was read by the same rules before it ran. */
  async store(earlier: OutputFiles, options: PackOptions): Promise<StoredOutput[]> {
    await this.#checkLinks(earlier);
    const outputs: StoredOutput[] = [];
    for (const [index, output] of this.#outputs.entries()) {
      const then = earlier.#outputs[index];
      const before = then && earlier.#entries.get(then);
      if (!then || !before) throw new Error("the outputs were not read before the step ran");
      const sources = sourcesOf(output.found);
      const removed = [...before.keys()].filter((path) => !output.found.has(path));
      const packed = await pack(output.target.base, sources, options);
      const stored: StoredOutput = {
        changes: [...packed, ...removed.map((path): FileChange => [path, null])],
        untouched: [...output.found]
          .filter(([path, stats]) => !stats.isDirectory() && isUnchanged(then.found.get(path), stats))
          .map(([path]) => path),
        before: [...before].flatMap(([path, entry]): [string, string][] => {
          const fingerprint = fingerprintOf(entry);
          return fingerprint ? [[path, fingerprint]] : [];
        }),
        appended: await this.#appendedTo(output, before),
      };
      this.#checkNoSecretIn(stored);
      outputs.push(stored);
    }
    return outputs;
  }

  /** Returns what a hit must write. It throws if that could lose data, or differ from what the step would leave. */
  async planRestore(result: StoredOutput[], { replaced, runStartedAt, recent }: Ownership): Promise<Write[]> {
    const writes: Write[] = [];
    let ownFiles: Set<string> | undefined;
    for (const [index, output] of this.#outputs.entries()) {
      const [stored, present] = [result[index], this.#entries.get(output)];
      if (!stored || !present) throw new UserError("it was stored with other outputs");
      const { base } = output.target;
      const [wanted, before] = [new Map(stored.changes), new Map(stored.before)];
      const [untouched, appended] = [new Set(stored.untouched), new Set(stored.appended)];
      const refusal = (path: string, why: string): UserError =>
        new UserError(`${join(base, path)} is among its outputs, ${why}`);

      const stranger = [...present.keys()].find((path) => !wanted.has(path));
      if (stranger !== undefined) throw refusal(stranger, "and was not there when the result was stored");
      for (const [path, entry] of wanted) {
        const now = fingerprintOf(present.get(path));
        // The step found just this, so it would leave what it left then.
        if (now === before.get(path) || join(base, path) === replaced) continue;
        if (now === undefined && entry) throw refusal(path, "and is missing, though the step had found it there");
        if (appended.has(path)) throw refusal(path, "and differs from the file that the step had appended to");
        if (now === fingerprintOf(entry)) continue;
        if (!untouched.has(path) && (output.found.get(path)?.ctimeMs ?? Infinity) < runStartedAt) {
          ownFiles ??= writtenBy(await recent());
          if (ownFiles.has(`${now}/${path}`)) continue;
        }
        throw refusal(path, "but was written by something else, and differs");
      }
      const changes = stored.changes.filter(
        ([path, entry]) => !untouched.has(path) && !isAlike(present.get(path) ?? null, entry),
      );
      writes.push({ base, changes });
    }
    // One output may be a link that another lies behind.
    return writes.sort((a, b) => a.base.length - b.base.length);
  }
}
