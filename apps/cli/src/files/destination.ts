import { randomBytes } from "node:crypto";
import { createWriteStream, lstatSync, mkdirSync, openSync, renameSync, rmSync, utimesSync } from "node:fs";
import { pipeline } from "node:stream/promises";
import type { FileView } from "@millrace/api";
import { childOf, isInside, onDisk, parentOf } from "@millrace/files/paths";
import { UserError } from "@millrace/model";

/** The folder that files are downloaded to. Nothing lands outside it, and a file gets its name only when it is whole. */
export class Destination {
  readonly #root: string;
  readonly #draftName = `.millrace-${randomBytes(6).toString("hex")}.draft`;
  #draft: string | Buffer | undefined;
  #isClosed = false;

  constructor(root: string) {
    this.#root = root;
  }

  /** It goes one level at a time, since a link that is there already could lead anywhere. */
  #makeFolder(path: string): void {
    if (path === "") return void mkdirSync(this.#root, { recursive: true });
    this.#makeFolder(parentOf(path));
    const found = lstatSync(onDisk(this.#root, path), { throwIfNoEntry: false });
    if (!found) mkdirSync(onDisk(this.#root, path));
    else if (!found.isDirectory())
      throw new UserError(`${this.#root}/${path} is a link or a file, and not a folder; move it, or give another -o`);
  }

  async save({ path, mode = 0o666, modifiedAt }: FileView, content: AsyncIterable<Buffer>): Promise<void> {
    if (this.#isClosed) throw new UserError("it was interrupted");
    if (path === "" || !isInside(path)) throw new UserError(`its path leads out of ${this.#root}`);
    this.#makeFolder(parentOf(path));
    const draft = onDisk(this.#root, childOf(parentOf(path), this.#draftName));
    // It is made at once, so that it cannot appear after it has been discarded.
    const fd = openSync(draft, "wx", (mode & 0o777) | 0o600);
    this.#draft = draft;
    try {
      await pipeline(content, createWriteStream(draft, { fd }));
      utimesSync(draft, new Date(), new Date(modifiedAt));
      renameSync(draft, onDisk(this.#root, path));
    } finally {
      this.#discardDraft();
    }
  }

  /** Gives up the file that is being saved, and saves no more. */
  close(): void {
    this.#isClosed = true;
    this.#discardDraft();
  }

  #discardDraft(): void {
    if (this.#draft) rmSync(this.#draft, { force: true });
    this.#draft = undefined;
  }
}
