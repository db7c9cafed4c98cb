import { type Engine, type LogChunk, retryOnOutage } from "@millrace/engine";
import type { Stream } from "@millrace/model";
import type { LogFile } from "./log-file.ts";

const CHUNK_BYTES = 256 * 1024;
const MAX_TAIL_BYTES = 4 * 1024 * 1024;

export interface Destination {
  engine: Engine;
  attemptId: string;
  /** This is true if the attempt has run on a worker before, so that part of its log is already stored. */
  resumes: boolean;
  capBytes: number;
  giveUp: AbortSignal;
}

/** Copies one log from its file to the database. The file is the buffer, so an outage costs no memory. */
export class LogShipper {
  readonly #to: Destination;
  readonly #stream: Stream;
  readonly #file: LogFile;
  readonly #tailBytes: number;
  readonly #headBytes: number;
  /** Adding this to an offset in the file gives the position in the stored stream. */
  #shift: number;
  #shipped = 0;
  #begun: boolean;

  constructor(to: Destination, stream: Stream, file: LogFile) {
    this.#to = to;
    this.#stream = stream;
    this.#file = file;
    this.#tailBytes = Math.min(Math.floor(to.capBytes / 2), MAX_TAIL_BYTES);
    this.#headBytes = to.capBytes - this.#tailBytes;
    this.#shift = -file.size;
    this.#begun = !to.resumes;
  }

  get isOverCap(): boolean {
    return this.#shipped > this.#to.capBytes;
  }

  #next(size: number): LogChunk {
    if (this.#shipped >= this.#headBytes) this.#shipped = Math.max(this.#shipped, size - this.#tailBytes);
    const position = this.#shipped;
    const end = Math.min(size, position + CHUNK_BYTES, position < this.#headBytes ? this.#headBytes : size);
    this.#shipped = end;
    return { stream: this.#stream, position, data: this.#file.read(position - this.#shift, end - position) };
  }

  /** Stores what has been written so far. With `keepLast`, it returns the last chunk for the caller to store. */
  async ship(keepLast: boolean): Promise<LogChunk[]> {
    const { engine, attemptId, giveUp } = this.#to;
    if (!this.#begun) {
      this.#shipped = await retryOnOutage(() => engine.logs.size(attemptId, this.#stream), giveUp);
      this.#shift += this.#shipped;
      this.#begun = true;
    }
    const size = this.#file.size + this.#shift;
    const kept: LogChunk[] = [];
    if (size <= this.#shipped) return kept;
    while (this.#shipped < size) {
      const chunk = this.#next(size);
      if (keepLast && this.#shipped === size) kept.push(chunk);
      else await retryOnOutage(() => engine.logs.store(attemptId, chunk), giveUp);
    }
    if (this.isOverCap) {
      await retryOnOutage(
        () => engine.logs.drop(attemptId, this.#stream, this.#headBytes, size - this.#tailBytes),
        giveUp,
      );
    }
    return kept;
  }
}
