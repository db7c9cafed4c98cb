import { gapNote, type Stream, streams } from "@millrace/model";
import type { Client } from "../client.ts";
import { type Progress, retryOnOutage } from "./progress.ts";

export type Attempt = Progress["attempts"][number];

const SLICE_BYTES = 1024 * 1024;

/** Reads attempts' logs as they grow, and passes on whole lines. */
export class LogPrinter {
  readonly #client: Client;
  readonly #print: (attempt: Attempt, stream: Stream, lines: Buffer) => Promise<unknown>;
  readonly #cursors = new Map<string, { from: number; held: Buffer }>();

  constructor(client: Client, print: (attempt: Attempt, stream: Stream, lines: Buffer) => Promise<unknown>) {
    this.#client = client;
    this.#print = print;
  }

  async #catchUp(attempt: Attempt, stream: Stream, size: number, isLast: boolean): Promise<void> {
    const key = `${attempt.id} ${stream}`;
    const cursor = this.#cursors.get(key) ?? { from: 0, held: Buffer.alloc(0) };
    this.#cursors.set(key, cursor);
    while (cursor.from < size) {
      const slice = await retryOnOutage(() =>
        this.#client.logs.read.query({ attemptId: attempt.id, stream, from: cursor.from, maxBytes: SLICE_BYTES }),
      );
      const data = Buffer.from(slice.data, "base64");
      if (data.length === 0) break;
      const gap = Buffer.from(slice.position > cursor.from ? gapNote(slice.position - cursor.from) : "");
      const text = Buffer.concat([cursor.held, gap, data]);
      // A line without end is passed on in pieces.
      const end = text.lastIndexOf("\n") + 1 || (text.length >= SLICE_BYTES ? text.length : 0);
      Object.assign(cursor, { from: slice.position + data.length, held: text.subarray(end) });
      if (end > 0) await this.#print(attempt, stream, text.subarray(0, end));
    }
    if (!isLast) return;
    if (cursor.held.length > 0) await this.#print(attempt, stream, cursor.held);
    this.#cursors.delete(key);
  }

  async catchUp(attempt: Attempt, isLast: boolean): Promise<void> {
    for (const stream of streams) await this.#catchUp(attempt, stream, attempt[`${stream}Bytes`], isLast);
  }
}

/** Each line with a prefix, and with its line end. */
export function prefixed(prefix: string, lines: Buffer): string {
  return `${lines
    .toString()
    .replace(/\n$/, "")
    .split("\n")
    .map((line) => prefix + line)
    .join("\n")}\n`;
}

/** A step's name, behind its child run's if it has one. */
export function labelOf({ runId, flowName, childIndex, stepKey, role }: Attempt, rootId: string): string {
  const step = role === "call" ? "flow.sh" : stepKey;
  return runId === rootId ? step : `${flowName}${childIndex ? `[${childIndex}]` : ""}/${step}`;
}
