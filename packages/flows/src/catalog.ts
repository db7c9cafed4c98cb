import { readdir } from "node:fs/promises";
import { basename, dirname, join, resolve } from "node:path";
import { codeOf, messageOf, UserError } from "@millrace/model";
import { plainText } from "./decode.ts";
import type { FlowEntry, FlowsOptions } from "./entry.ts";
import { type Base, EntryLoader } from "./entry-loader.ts";
import { fileProblem, stampOf, statOf, stemOf, YAML_EXTENSION } from "./files.ts";
import { folderFault, readManifest, scriptEntry } from "./script/read.ts";

/** Flows that are read at once, to stay far below the limit of open files. */
const BATCH = 64;

/** The flows in a folder. It looks at the disk on every call, and reads again only what has changed. */
export class Catalog {
  readonly #options: FlowsOptions;
  readonly #root: string;
  readonly #loader: EntryLoader;
  #listing: { stamp: string | undefined; pathsByKey: Map<string, string[]> } | undefined;

  constructor(options: FlowsOptions) {
    this.#options = options;
    this.#root = resolve(options.flowsRoot);
    this.#loader = new EntryLoader(options);
  }

  /** Sorted by key. A broken file is an entry with problems. */
  async list(): Promise<FlowEntry[]> {
    const [pathsByKey, base] = await Promise.all([this.#pathsByKey(), this.#loader.base()]);
    const groups = [...pathsByKey.values()];
    const entries: (FlowEntry | undefined)[] = [];
    for (let start = 0; start < groups.length; start += BATCH) {
      entries.push(...(await Promise.all(groups.slice(start, start + BATCH).map((paths) => this.#entry(paths, base)))));
    }
    return entries.filter((entry) => entry !== undefined).sort((a, b) => (a.key < b.key ? -1 : 1));
  }

  /** The key is only compared with the names in the root, so it cannot escape the folder. */
  async find(key: string): Promise<FlowEntry | undefined> {
    const [pathsByKey, base] = await Promise.all([this.#pathsByKey(), this.#loader.base()]);
    return this.#entry(pathsByKey.get(key) ?? [], base);
  }

  has(key: string): Promise<boolean> {
    return folderHasFlow(this.#root, key);
  }

  /** Reads a file anywhere, or a script flow by its folder, its `flow.sh` or its `flow.yaml`. */
  async read(given: string): Promise<FlowEntry> {
    const path = resolve(given);
    const stats = await statOf(path);
    if (!stats) throw new UserError(`${path} does not exist`);
    if (stats.isDirectory() || basename(path) === "flow.sh") {
      const folder = stats.isDirectory() ? path : dirname(path);
      const fault = await folderFault(folder);
      if (fault !== undefined) throw new UserError(fault);
      return this.#loader.script(folder);
    }
    const entry = await this.#loader.declared(path, stats, await this.#loader.base());
    const hasSteps = entry.definition?.kind === "declared" && entry.definition.steps.length > 0;
    return !hasSteps && (await isManifest(path)) ? this.#loader.script(dirname(path)) : entry;
  }

  /** Reads text that is not saved yet, as if it were the file at `given`. */
  async check(given: string, text: string): Promise<FlowEntry> {
    const file = { path: resolve(given), text: plainText(text) };
    if (await isManifest(file.path)) return scriptEntry(dirname(file.path), readManifest(file, this.#options.limits));
    return this.#loader.declaredText(file, await this.#loader.base());
  }

  /** Explains why a folder of that name is not a flow, and how to fix it. */
  async whyNotAFlow(key: string): Promise<string | undefined> {
    const folder = join(this.#root, key);
    const isListed = (await this.#pathsByKey()).get(key)?.includes(folder);
    return isListed && (await statOf(folder))?.isDirectory() ? folderFault(folder) : undefined;
  }

  async #pathsByKey(): Promise<Map<string, string[]>> {
    const stamp = stampOf(await statOf(this.#root));
    if (stamp !== undefined && this.#listing?.stamp === stamp) return this.#listing.pathsByKey;
    const settings = [resolve(this.#options.baseFile), resolve(this.#options.configFile)];
    const pathsByKey = new Map<string, string[]>();
    for (const name of await namesIn(this.#root)) {
      const path = join(this.#root, name);
      if (name.startsWith(".") || settings.includes(path)) continue;
      pathsByKey.set(stemOf(name), [...(pathsByKey.get(stemOf(name)) ?? []), path]);
    }
    this.#listing = { stamp, pathsByKey };
    return pathsByKey;
  }

  async #entry(paths: string[], base: Base): Promise<FlowEntry | undefined> {
    const found = await Promise.all(paths.map((path) => this.#flowAt(path, base)));
    const [entry, rival] = found.filter((flow) => flow !== undefined);
    if (!entry || !rival) return entry;
    const { key, path, kind, problems } = entry;
    const clash = fileProblem(path, `${rival.path} is also a flow named "${key}"; rename or remove one of the two`);
    return { key, path, kind, problems: [clash, ...problems] };
  }

  async #flowAt(path: string, base: Base): Promise<FlowEntry | undefined> {
    if (!YAML_EXTENSION.test(path)) return (await folderFault(path)) ? undefined : this.#loader.script(path);
    const stats = await statOf(path);
    return stats?.isDirectory() ? undefined : this.#loader.declared(path, stats, base);
  }
}

/** Says whether a flows folder has a YAML file or a script flow with this key, valid or not. */
export async function folderHasFlow(root: string, key: string): Promise<boolean> {
  const paths = [".yaml", ".yml", ".YAML", ".YML", "/flow.sh"].map((ending) => join(root, key + ending));
  if (!/[/\0]/.test(key) && (await Promise.all(paths.map(statOf))).some(Boolean)) return true;
  // An extension in mixed case, or a link that leads nowhere, is found only in the listing.
  return (await namesIn(root)).some((name) => YAML_EXTENSION.test(name) && stemOf(name) === key);
}

async function isManifest(path: string): Promise<boolean> {
  return basename(path) === "flow.yaml" && (await folderFault(dirname(path))) === undefined;
}

async function namesIn(folder: string): Promise<string[]> {
  try {
    return (await readdir(folder)).sort();
  } catch (error) {
    if (codeOf(error) === "ENOENT") return [];
    throw new UserError(`the flows folder cannot be read: ${messageOf(error)}`, { cause: error });
  }
}
