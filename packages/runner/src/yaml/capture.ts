import type { Sink } from "@millrace/executors/executor";

/** Keeps what a stream prints, up to a limit. Past it, nothing is kept. */
export class Capture {
  readonly #maxBytes: number;
  #chunks: Buffer[] = [];
  #bytes = 0;

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  readonly sink: Sink = (data) => {
    this.#bytes += Buffer.byteLength(data);
    if (this.#bytes > this.#maxBytes) this.#chunks = [];
    else this.#chunks.push(Buffer.from(data));
  };

  /** Trimmed, and without NUL, as a shell would have it. Undefined if the limit was passed. */
  text(): string | undefined {
    return this.#bytes > this.#maxBytes
      ? undefined
      : Buffer.concat(this.#chunks).toString().replaceAll("\0", "").trim();
  }
}

export const discard: Sink = () => {};
