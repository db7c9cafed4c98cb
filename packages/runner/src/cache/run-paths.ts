import { realpath } from "node:fs/promises";
import type { RunPath } from "@millrace/files/cache";

const UUID = /[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}/g;
const RESOLVED = "resolved ";

/** Matches a whole path or its start. One without an id in it, such as `/flows`, could also be the end of another. */
function patternOf(path: string): string {
  const start = path.search(UUID) < 0 ? "(?<![\\w.-])" : "";
  return `${start}${path.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&")}(?![\\w-]|\\.\\w)`;
}

/** Returns a function that replaces each of the paths by what `replace` gives for its name. */
function replacer(paths: RunPath[], replace: (name: string) => string | undefined): (text: string) => string {
  const names = new Map(paths.toReversed().map(([name, path]) => [path, name]));
  const longestFirst = [...names.keys()].sort((a, b) => b.length - a.length);
  const pattern = new RegExp(longestFirst.map(patternOf).join("|"), "g");
  return (text) => text.replace(pattern, (path) => replace(names.get(path) ?? "") ?? path);
}

/** The paths and ids that differ from run to run, and so must not count in a key or come back from the cache. */
export class RunPaths {
  readonly paths: RunPath[];
  /** A chosen id is not among these: it may be a date or a digit, which a value can hold for its own reasons. */
  readonly ids: string[];
  /** Gives a text with names in place of the paths. */
  readonly withoutPaths: (text: string) => string;

  private constructor(paths: RunPath[], ids: string[]) {
    this.paths = paths;
    this.ids = ids;
    this.withoutPaths = replacer(paths, (name) => `<${name.replace(RESOLVED, "")}>`);
  }

  static async of(given: [name: string, path: string | undefined][], ids: string[]): Promise<RunPaths> {
    const paths: RunPath[] = [];
    for (const [name, path] of given) {
      if (path === undefined || path === "/") continue;
      // A script may resolve the links in a path.
      paths.push([name, path], [RESOLVED + name, await realpath(path).catch(() => path)]);
    }
    return new RunPaths(paths, ids);
  }

  /** Gives a text with names in place of the paths and the ids. */
  neutral(text: string): string {
    return this.withoutPaths(text).replace(UUID, (id) => (this.ids.includes(id) ? `<id ${this.ids.indexOf(id)}>` : id));
  }

  /** Whether a flow lay in another folder for the earlier run, as it does on a worker with another flows folder. */
  hasFlowMovedSince(earlier: RunPath[]): boolean {
    const present = new Map(this.paths);
    return earlier.some(([name, path]) => name.endsWith("flow") && present.get(name) !== path);
  }

  /** Returns a function that turns an earlier run's paths into this one's. */
  relocatorFrom(earlier: RunPath[]): (text: string) => string {
    return replacer(earlier, (wanted) => this.paths.find(([name]) => name === wanted)?.[1]);
  }
}
