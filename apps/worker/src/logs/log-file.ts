import { closeSync, fstatSync, mkdirSync, openSync, readSync, writeSync } from "node:fs";
import { dirname } from "node:path";
import { codeOf, messageOf, UserError } from "@millrace/model";

function open(path: string, flags: string, mode: number): number {
  try {
    return openSync(path, flags, mode);
  } catch (error) {
    if (codeOf(error) !== "ENOENT") throw error;
    mkdirSync(dirname(path), { recursive: true });
    return openSync(path, flags, mode);
  }
}

/** A file that output is appended to. Writes go to the page cache at once, so nothing piles up in memory. */
export class LogFile {
  readonly #path: string;
  readonly #fd: number;

  /** A log is read back for shipping and is private. A copy is the user's file. */
  constructor(path: string, kind: "log" | "copy") {
    this.#path = path;
    try {
      this.#fd = kind === "log" ? open(path, "a+", 0o640) : open(path, "a", 0o666);
    } catch (error) {
      throw this.#fault(error);
    }
  }

  #fault(error: unknown): UserError {
    const full = ["ENOSPC", "EDQUOT"].includes(codeOf(error) ?? "");
    return new UserError(`cannot write to ${this.#path}: ${full ? "the disk is full" : messageOf(error)}`, {
      cause: error,
    });
  }

  get size(): number {
    return fstatSync(this.#fd).size;
  }

  write(data: Buffer): void {
    try {
      for (let written = 0; written < data.length; ) written += writeSync(this.#fd, data, written);
    } catch (error) {
      throw this.#fault(error);
    }
  }

  read(position: number, length: number): Buffer {
    const data = Buffer.allocUnsafe(length);
    return data.subarray(0, readSync(this.#fd, data, 0, length, position));
  }

  close(): void {
    closeSync(this.#fd);
  }
}
