import { z } from "zod";

// A backup is a row of sections: the manifest, then each table as COPY's text. Neither can hold a zero byte,
// so one ends each section.

export const END_OF_SECTION: Buffer = Buffer.of(0);

export const manifestShape = z.object({
  format: z.literal("millrace-backup-1"),
  schemaVersion: z.int().positive(),
  /** Each comes after those that it refers to. */
  tables: z.array(z.object({ name: z.string(), columns: z.array(z.string()) })),
});

export type Manifest = z.infer<typeof manifestShape>;

/** Reads sections one after another, without holding one in memory. */
export class Sections {
  readonly #chunks: AsyncIterator<Buffer>;
  #rest?: Buffer;

  constructor(chunks: AsyncIterable<Buffer>) {
    this.#chunks = chunks[Symbol.asyncIterator]();
  }

  async *next(): AsyncGenerator<Buffer> {
    for (;;) {
      const chunk: Buffer | undefined = this.#rest ?? (await this.#chunks.next()).value;
      if (!chunk) throw new Error("it ends too early");
      const end = chunk.indexOf(END_OF_SECTION);
      this.#rest = end === -1 || end === chunk.length - 1 ? undefined : chunk.subarray(end + 1);
      if (end !== 0) yield end === -1 ? chunk : chunk.subarray(0, end);
      if (end !== -1) return;
    }
  }

  /** A checksum is checked only at the end of its stream. */
  async expectEnd(): Promise<void> {
    if (this.#rest || !(await this.#chunks.next()).done) throw new Error("it goes on after its last table");
  }
}

/** For a copy that may take hours, and must read the same on a server with other defaults. */
export const COPY_SETTINGS = `set local statement_timeout = 0; set local idle_in_transaction_session_timeout = 0;
  set local datestyle = iso; set local extra_float_digits = 3`;
