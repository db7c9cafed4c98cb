import { type Area, areas, type RunFacts } from "@millrace/model";
import type { FolderOwner, Locations } from "@millrace/runner";
import { LRUCache } from "lru-cache";
import type { Disk } from "./disk.ts";

export interface LocationRecords {
  /** Returns undefined if there is no such run. */
  run(runId: string): Promise<RunFacts | undefined>;
  runRoots(): Promise<string[]>;
}

/** The end of a path into a run's folder. What comes before it differs from worker to worker. */
const FOLDER_PATH = /\/([\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12})\/(work|artifacts)(?![\w-])/g;

export function isCopied({ workspace }: FolderOwner, area: Area): boolean {
  return area === "work" ? Boolean(workspace) : workspace !== undefined;
}

/** Knows where runs' folders lie on this worker, and which paths of other workers mean the same. */
export class FolderLocations implements Locations {
  /** Each spelling of this worker's roots, since a script may resolve the links in a path. */
  readonly ownRoots: string[];
  readonly #runsDir: string;
  readonly #disk: Disk;
  readonly #records: LocationRecords;
  readonly #owners = new LRUCache<string, FolderOwner>({ max: 5000 });
  #roots: string[];

  constructor(runsDir: string, disk: Disk, ownRoots: string[], records: LocationRecords) {
    this.#runsDir = runsDir;
    this.#disk = disk;
    this.#records = records;
    this.ownRoots = ownRoots;
    this.#roots = ownRoots;
  }

  /** A folder that is not copied lies where all workers with this home find it. */
  pathOf(run: FolderOwner, area: Area): string {
    return `${isCopied(run, area) ? this.#disk.root : this.#runsDir}/${run.id}/${area}`;
  }

  async #ownerOf(id: string): Promise<FolderOwner | undefined> {
    const run = this.#owners.get(id) ?? (await this.#records.run(id));
    if (run) this.#owners.set(id, { id, workspace: run.workspace });
    return run;
  }

  #rootAt(text: string, end: number): string | undefined {
    return this.#roots.filter((root) => text.endsWith(root, end)).sort((a, b) => b.length - a.length)[0];
  }

  /** The paths into copied folders that a text holds, up to the name of the area. */
  async #pathsIn(text: string): Promise<{ start: number; end: number; root: string; run: FolderOwner; area: Area }[]> {
    const matches = [...text.matchAll(FOLDER_PATH)];
    // A root that we know may be just the end of a longer one that we do not.
    const isCertain = ({ index }: RegExpExecArray): boolean => {
      const root = this.#rootAt(text, index);
      return root !== undefined && !/[\w.-]/.test(text[index - root.length - 1] ?? "");
    };
    if (!matches.every(isCertain)) this.#roots = [...this.ownRoots, ...(await this.#records.runRoots())];
    const paths = [];
    for (const { 0: whole, 1: id = "", 2: name, index } of matches) {
      const [root, area] = [this.#rootAt(text, index), areas.find((each) => each === name)];
      const run = root === undefined ? undefined : await this.#ownerOf(id);
      if (root && run && area && isCopied(run, area))
        paths.push({ start: index - root.length, end: index + whole.length, root, run, area });
    }
    return paths;
  }

  async localPaths(text: string): Promise<string> {
    let [local, done] = ["", 0];
    for (const { start, end, root, run, area } of await this.#pathsIn(text)) {
      const isRight = this.#disk.root === this.#runsDir && this.ownRoots.includes(root);
      if (isRight || start < done) continue;
      local += text.slice(done, start) + this.pathOf(run, area);
      done = end;
    }
    return local + text.slice(done);
  }

  /** The folders that these texts point into. */
  async foldersIn(texts: string[]): Promise<{ run: FolderOwner; area: Area }[]> {
    const folders = [];
    for (const text of texts) if (text.search(FOLDER_PATH) >= 0) folders.push(...(await this.#pathsIn(text)));
    return folders;
  }
}
