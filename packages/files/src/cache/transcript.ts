import { mkdtemp, readFile, rm, stat, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { type Stream, streams } from "@millrace/model";
import type { FileChange } from "../entry.ts";
import { NotStorable } from "../errors.ts";
import { type PackOptions, pack } from "../pack.ts";
import { type RestoreOptions, relocated, restoreFiles } from "./restore.ts";

// A later step may read what a step printed, from its log or from a copy. So that is stored too, and printed again.

const MAX_BYTES = 32 * 1024 * 1024;
const NEWLINE = 10;

type Sinks = Record<Stream, (data: Uint8Array | string) => void>;

/** How many lines each stream printed before the other had its turn. */
type Turn = [stream: Stream, lines: number];

async function inNewFolder<T>(tempDir: string, work: (folder: string) => Promise<T>): Promise<T> {
  const folder = await mkdtemp(join(tempDir, "streams-"));
  try {
    return await work(folder);
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

export class Transcript {
  #pieces: Record<Stream, Buffer[]> = { stdout: [], stderr: [] };
  readonly #turns: Turn[] = [];
  #bytes = 0;

  #add(stream: Stream, given: Uint8Array | string): void {
    this.#bytes += Buffer.byteLength(given);
    if (this.#bytes > MAX_BYTES) {
      this.#pieces = { stdout: [], stderr: [] };
      return;
    }
    const data = Buffer.from(given);
    this.#pieces[stream].push(data);
    const last = this.#turns.at(-1);
    const turn: Turn = last?.[0] === stream ? last : [stream, 0];
    if (turn !== last) this.#turns.push(turn);
    for (let at = data.indexOf(NEWLINE); at >= 0; at = data.indexOf(NEWLINE, at + 1)) turn[1] += 1;
  }

  /** Streams that share a sink still do, which keeps them in one pipe. */
  recording(sinks: Sinks): Sinks {
    const sinkOf =
      (stream: Stream): Sinks[Stream] =>
      (data) => {
        this.#add(stream, data);
        sinks[stream](data);
      };
    const stdout = sinkOf("stdout");
    return { stdout, stderr: sinks.stderr === sinks.stdout ? stdout : sinkOf("stderr") };
  }

  async store(tempDir: string, options: PackOptions): Promise<FileChange[]> {
    if (this.#bytes > MAX_BYTES) throw new NotStorable(`it printed more than ${MAX_BYTES} bytes; write them to a file`);
    if (this.#bytes === 0) return [];
    return inNewFolder(tempDir, async (folder) => {
      const sources = [];
      for (const [path, data] of Object.entries({ ...this.#pieces, turns: JSON.stringify(this.#turns) })) {
        await writeFile(join(folder, path), data);
        sources.push({ path, stat: await stat(join(folder, path)) });
      }
      return [...(await pack(folder, sources, options))];
    });
  }
}

/** Returns the pieces of a stored transcript, in the order in which they were printed. */
export async function readTranscript(
  stored: FileChange[],
  tempDir: string,
  options: RestoreOptions,
): Promise<[Stream, Buffer][]> {
  if (stored.length === 0) return [];
  return inNewFolder(tempDir, async (folder) => {
    await restoreFiles(folder, stored, { ...options, relocate: (text) => text });
    const read = async (stream: Stream): Promise<Buffer> =>
      relocated(await readFile(join(folder, stream)), options.relocate);
    const rest = { stdout: await read("stdout"), stderr: await read("stderr") };
    const turns: Turn[] = JSON.parse(await readFile(join(folder, "turns"), "utf8"));
    const pieces = turns.map(([stream, lines]): [Stream, Buffer] => {
      const data = rest[stream];
      let end = 0;
      for (let line = 0; line < lines; line += 1) end = data.indexOf(NEWLINE, end) + 1;
      rest[stream] = data.subarray(end);
      return [stream, data.subarray(0, end)];
    });
    return [...pieces, ...streams.map((stream): [Stream, Buffer] => [stream, rest[stream]])];
  });
}
