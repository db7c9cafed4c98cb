import type { LogChunk } from "@millrace/engine";
import type { Sink } from "@millrace/executors";
import type { Stream } from "@millrace/model";
import type { LogFiles } from "@millrace/runner";
import { LogFile } from "./log-file.ts";
import { Masker } from "./masker.ts";
import { type Destination, LogShipper } from "./shipper.ts";

const SHIP_EVERY_MS = 150;
/** Past the cap each round writes a whole new tail, so rounds are less frequent. */
const SHIP_TAIL_EVERY_MS = 3000;

/** Masks an attempt's two streams, writes them to local files and ships them from there. */
export class AttemptLogs {
  readonly #to: Destination;
  readonly #onFault: (error: unknown) => void;
  readonly #files = new Map<string, LogFile>();
  readonly #shippers: LogShipper[] = [];
  readonly #flushes: (() => void)[] = [];
  #timer?: NodeJS.Timeout;
  #shipping: Promise<unknown> = Promise.resolve();
  #closed = false;

  /** Sinks do not throw: a write that fails goes to `onFault`. */
  constructor(to: Destination, onFault: (error: unknown) => void) {
    this.#to = to;
    this.#onFault = onFault;
  }

  #log(path: string, stream: Stream): LogFile {
    const known = this.#files.get(path);
    if (known) return known;
    const file = new LogFile(path, "log");
    this.#files.set(path, file);
    this.#shippers.push(new LogShipper(this.#to, stream, file));
    return file;
  }

  #copy(path: string): LogFile {
    const file = this.#files.get(path) ?? new LogFile(path, "copy");
    this.#files.set(path, file);
    return file;
  }

  #sink(stream: Stream, { paths, copies, secrets, onDemand }: LogFiles): Sink {
    const copy = copies?.[stream];
    const open = (): LogFile[] => [this.#log(paths[stream], stream), ...(copy === undefined ? [] : [this.#copy(copy)])];
    let files = onDemand ? undefined : open();
    const masker = new Masker(secrets);
    const write = (data: Buffer): void => {
      if (data.length === 0 || this.#closed) return;
      try {
        files ??= open();
        for (const file of files) file.write(data);
        this.#planShipping();
      } catch (error) {
        this.#onFault(error);
      }
    };
    this.#flushes.push(() => write(masker.end()));
    return (data) =>
      write(
        masker.write(
          typeof data === "string" ? Buffer.from(data) : Buffer.from(data.buffer, data.byteOffset, data.length),
        ),
      );
  }

  open(files: LogFiles): Record<Stream, Sink> {
    const stdout = this.#sink("stdout", files);
    const merged = files.paths.stdout === files.paths.stderr && files.copies?.stdout === files.copies?.stderr;
    return { stdout, stderr: merged ? stdout : this.#sink("stderr", files) };
  }

  async #ship(isLast: boolean): Promise<LogChunk[]> {
    await this.#shipping;
    if (!isLast) this.#timer = undefined;
    const chunks: LogChunk[] = [];
    for (const shipper of this.#shippers) chunks.push(...(await shipper.ship(isLast)));
    return chunks;
  }

  #planShipping(): void {
    const waitMs = this.#shippers.some((shipper) => shipper.isOverCap) ? SHIP_TAIL_EVERY_MS : SHIP_EVERY_MS;
    this.#timer ??= setTimeout(() => {
      this.#shipping = this.#ship(false).catch(this.#onFault);
    }, waitMs);
  }

  /** Ships all but the last chunks, and returns those to be stored with the attempt's result. */
  async close(): Promise<LogChunk[]> {
    for (const flush of this.#flushes) flush();
    this.#closed = true;
    clearTimeout(this.#timer);
    try {
      return await this.#ship(true);
    } finally {
      for (const file of this.#files.values()) file.close();
    }
  }
}
