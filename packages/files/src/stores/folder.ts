import { randomUUID } from "node:crypto";
import { access, mkdir, open, readdir, rename, rm, stat } from "node:fs/promises";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { codeOf } from "@millrace/model";
import { StoreAway } from "../errors.ts";
import { readWindow, writeWhole } from "../handles.ts";
import type { ExternalStore } from "./store.ts";

const DRAFT_LIFE_MS = 3_600_000;

async function writeSynced(path: string, data?: Buffer): Promise<void> {
  const file = await open(path, data ? "wx" : "r", 0o660);
  try {
    if (data) await writeWhole(file, data);
    await file.sync();
  } finally {
    await file.close();
  }
}

async function readWhole(path: string): Promise<Buffer> {
  const file = await open(path);
  try {
    return await readWindow(file, 0, (await file.stat()).size);
  } finally {
    await file.close();
  }
}

/** Chunks in a folder that every worker and API has mounted. */
export class FolderStore implements ExternalStore {
  readonly title: string;
  readonly #root: string;
  readonly #drafts: string;

  constructor(url: string, installationId: string) {
    this.title = url;
    this.#root = join(fileURLToPath(url), installationId);
    this.#drafts = join(this.#root, "drafts");
  }

  #pathOf(name: string): string {
    return join(this.#root, name.slice(0, 2), name);
  }

  /** A volume that is not mounted has no chunk either, which must not be taken for their loss. */
  async #unlessMissing<T>(work: () => Promise<T>): Promise<T | undefined> {
    const unlessNotFound = (error: unknown): undefined => {
      if (codeOf(error) !== "ENOENT") throw error;
    };
    try {
      return await work().catch(async (error: unknown) => {
        unlessNotFound(error);
        await access(this.#drafts);
        // The volume may have come back only since the first look, or go away before the second.
        return work().catch((again: unknown) => access(this.#drafts).then(() => unlessNotFound(again)));
      });
    } catch (error) {
      throw new StoreAway(this.title, error);
    }
  }

  /** Only this makes the root. If `put` did, it would write below the mount point of a volume that is away. */
  async prepare(): Promise<void> {
    await mkdir(this.#drafts, { recursive: true }).catch((error: unknown) =>
      Promise.reject(new StoreAway(this.title, error)),
    );
  }

  async has(name: string): Promise<boolean> {
    return (await this.#unlessMissing(() => stat(this.#pathOf(name)))) !== undefined;
  }

  async put(name: string, data: Buffer): Promise<void> {
    const [draft, path] = [join(this.#drafts, randomUUID()), this.#pathOf(name)];
    try {
      await writeSynced(draft, data);
      await mkdir(dirname(path)).then(
        () => writeSynced(this.#root),
        (error: unknown) => (codeOf(error) === "EEXIST" ? undefined : Promise.reject(error)),
      );
      await rename(draft, path);
      await writeSynced(dirname(path));
    } catch (error) {
      await rm(draft, { force: true }).catch(() => {});
      throw new StoreAway(this.title, error);
    }
  }

  get(name: string): Promise<Buffer | undefined> {
    return this.#unlessMissing(() => readWhole(this.#pathOf(name)));
  }

  async remove(name: string): Promise<void> {
    await this.#unlessMissing(() => rm(this.#pathOf(name)));
  }

  async sweep(): Promise<void> {
    for (const name of (await this.#unlessMissing(() => readdir(this.#drafts))) ?? []) {
      const draft = join(this.#drafts, name);
      const found = await this.#unlessMissing(() => stat(draft));
      if (found && found.mtimeMs < Date.now() - DRAFT_LIFE_MS) await this.#unlessMissing(() => rm(draft));
    }
  }
}
