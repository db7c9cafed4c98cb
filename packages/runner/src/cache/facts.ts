import { setImmediate as nextTurn } from "node:timers/promises";
import type { CacheFacts } from "@millrace/files/cache";
import { MASK } from "@millrace/model";
import type { RunPaths } from "./run-paths.ts";
import type { CacheStore } from "./store.ts";

/** Past this many, inputs share one fact, or every entry would hold a list as long as theirs. */
const MAX_NAMED_INPUTS = 1000;
const MAX_NAMED_CHANGES = 5;

/** All that a step's result depends on. Its hash is the key, and comparing two tells people why a step ran. */
export class Facts {
  readonly #hashes = new Map<string, string>();
  readonly #store: CacheStore;
  readonly #secrets: string[];

  constructor(store: CacheStore) {
    this.#store = store;
    this.#secrets = store
      .secrets()
      .map(({ bytes }) => bytes.toString())
      .sort((a, b) => b.length - a.length);
  }

  /** `what` completes "… has changed". Only a keyed hash of the value is kept, so it may hold secrets. */
  add(what: string, value: unknown): void {
    const shown = this.#secrets.reduce((text, secret) => text.replaceAll(secret, MASK), what);
    this.#hashes.set(shown, this.#store.keyedHash(JSON.stringify([this.#hashes.get(shown), what, value])));
  }

  /** `digests` are by absolute path, and `dir` is the step's folder. */
  async addInputs(digests: Map<string, string>, dir: string, paths: RunPaths): Promise<void> {
    let count = 0;
    for (const [path, digest] of digests) {
      const name = paths.neutral(path.startsWith(`${dir}/`) ? path.slice(dir.length + 1) : path);
      this.add(digests.size > MAX_NAMED_INPUTS ? "one of its inputs" : `the input ${name}`, [name, digest]);
      if (++count % 1000 === 0) await nextTurn();
    }
  }

  get stored(): CacheFacts {
    return Object.fromEntries(this.#hashes);
  }

  get key(): string {
    return this.#store.keyedHash(JSON.stringify([...this.#hashes].sort(([a], [b]) => (a < b ? -1 : 1))));
  }

  /** Says how these differ from an earlier entry's. */
  changesSince(stored: CacheFacts): string {
    const earlier = new Map(Object.entries(stored));
    const changes = [...new Set([...this.#hashes.keys(), ...earlier.keys()])]
      .filter((what) => this.#hashes.get(what) !== earlier.get(what))
      .map((what) => `${what} ${!earlier.has(what) ? "is new" : this.#hashes.has(what) ? "has changed" : "is gone"}`);
    const more = changes.length - MAX_NAMED_CHANGES;
    return changes.slice(0, MAX_NAMED_CHANGES).join(", ") + (more > 0 ? `, and ${more} more` : "");
  }
}
