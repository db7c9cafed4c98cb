import { execFileSync } from "node:child_process";
import { lstatSync, readdirSync, readFileSync, readlinkSync } from "node:fs";
import { join } from "node:path";
import { scratch, type TestScope } from "@millrace/testing/scratch";
import { Copy, chunksOf, type FileChange, type FileSecret } from "../src/index.ts";

const NO_LIMITS = { maxBytes: Number.POSITIVE_INFINITY, maxFiles: Number.POSITIVE_INFINITY };

/** One stored folder in memory. Like the real store, it forgets the chunks that no checkpoint refers to. */
export class MemoryStore {
  readonly chunks = new Map<string, Buffer>();
  checkpoints: { version: number; changes: FileChange[]; by: Copy }[] = [];
  version = 0;
  base = 0;
  putBytes = 0;
  secrets: FileSecret[] = [];
  readonly #folder: string;
  #copies = 0;

  constructor(test: TestScope) {
    this.#folder = scratch(test);
    test.onTestFinished(() => void execFileSync("chmod", ["-R", "u+rwX", this.#folder]));
  }

  get options() {
    return {
      secrets: () => this.secrets,
      offerSecret: () => {},
      getChunk: async (hash: string) => this.chunks.get(hash) ?? Promise.reject(new Error(`no chunk ${hash}`)),
      readSecret: async ({ check }: { check: string }) => this.secrets.find((each) => each.check === check)?.bytes,
      localTarget: async (target: string) => target,
    };
  }

  async newCopy(exclude: string[] = [], root = join(this.#folder, String(++this.#copies), "work")): Promise<Copy> {
    const copy = new Copy(root, exclude);
    await copy.create();
    return copy;
  }

  updateFor(copy: Copy) {
    const checkpoints = this.checkpoints.filter(({ version }) => version > copy.version);
    return {
      version: this.version,
      isWhole: this.base > copy.version,
      checkpoints: checkpoints.map(({ changes, by }) => ({ changes: structuredClone(changes), isOwn: by === copy })),
    };
  }

  reset(copy: Copy): Promise<void> {
    return copy.reset(this.updateFor(copy), this.options);
  }

  /** Returns the paths that it committed. */
  async commit(copy: Copy, limits = NO_LIMITS): Promise<string[]> {
    const putChunk = async (hash: string, data: Buffer) => {
      this.putBytes += data.length;
      this.chunks.set(hash, Buffer.from(data));
    };
    const unsaved = await copy.findChanges(limits, { putChunk, secrets: this.secrets });
    if (unsaved.size === 0) return [];
    if (copy.version < this.version) await copy.merge(this.updateFor(copy), this.options, unsaved);
    const { changes, isWhole } = copy.checkpointOf(unsaved);
    this.version += 1;
    if (isWhole) [this.checkpoints, this.base] = [[], this.version];
    this.checkpoints.push({ version: this.version, changes: JSON.parse(JSON.stringify(changes)), by: copy });
    copy.committed(unsaved, isWhole);
    const used = new Set(chunksOf(this.checkpoints.flatMap((checkpoint) => checkpoint.changes)));
    for (const hash of this.chunks.keys()) if (!used.has(hash)) this.chunks.delete(hash);
    return [...unsaved.keys()].sort();
  }
}

export function below(folder: Buffer | string, name: Buffer | string): Buffer {
  return Buffer.concat([Buffer.from(folder), Buffer.from("/"), Buffer.from(name)]);
}

/** Every path below a folder, as bytes. */
export function pathsBelow(folder: Buffer | string): Buffer[] {
  const paths = readdirSync(folder, "buffer")
    .sort(Buffer.compare)
    .map((name) => below(folder, name));
  return paths.flatMap((path) => [path, ...(lstatSync(path).isDirectory() ? pathsBelow(path) : [])]);
}

/** All that must be kept of a tree, found with none of the product's code. */
export function describeTree(root: string) {
  const firstOfInode = new Map<number, string>();
  const entries = pathsBelow(root).map((path) => {
    const stat = lstatSync(path);
    const name = path.subarray(Buffer.byteLength(root) + 1).toString("latin1");
    if (!firstOfInode.has(stat.ino)) firstOfInode.set(stat.ino, name);
    const content = stat.isFile()
      ? readFileSync(path)
      : stat.isSymbolicLink()
        ? readlinkSync(path, "buffer")
        : Buffer.of();
    return { name, mode: stat.mode, content, sameAs: firstOfInode.get(stat.ino), mtimeMs: stat.mtimeMs };
  });
  return [{ name: "", mode: lstatSync(root).mode, content: Buffer.of(), sameAs: "", mtimeMs: 0 }, ...entries];
}

export function sh(copy: Copy, script: string): string {
  return execFileSync("sh", ["-ec", script], { cwd: copy.root, encoding: "utf8" });
}
