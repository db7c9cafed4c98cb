import { setTimeout as delay } from "node:timers/promises";
import type { LogSlice } from "@millrace/engine";
import { type Engine, retryOnOutage } from "@millrace/engine";
import type { Stream } from "@millrace/model";

const SLICE_BYTES = 512 * 1024;
const POLL_MS = 200;

export interface LogPiece {
  /** The number of bytes before this piece that the size cap dropped. */
  skipped: number;
  data: Buffer;
  /** Where to resume after it, on any replica. */
  next: number;
}

export interface LogCursor {
  attemptId: string;
  stream: Stream;
  /** A negative position counts back from the end. */
  from: number;
  /** Waits for more until the attempt has ended, also through an outage. */
  follow: boolean;
}

/** The length of the data without a last character that is cut short. */
export function wholeCharacters(data: Buffer): number {
  for (let back = 1; back <= Math.min(3, data.length); back += 1) {
    const byte = data.readUInt8(data.length - back);
    if (byte < 0x80) break;
    if (byte >= 0xc0) return back < (byte >= 0xf0 ? 4 : byte >= 0xe0 ? 3 : 2) ? data.length - back : data.length;
  }
  return data.length;
}

/** A log in pieces that split no character. */
export async function* followLog(engine: Engine, cursor: LogCursor, signal: AbortSignal): AsyncGenerator<LogPiece> {
  let { from } = cursor;
  while (!signal.aborted) {
    const read = (): Promise<LogSlice> => engine.logs.read(cursor.attemptId, cursor.stream, from, SLICE_BYTES);
    const { position, data, size, done } = await (cursor.follow ? retryOnOutage(read, signal) : read());
    const isAtEnd = position + data.length >= size;
    const isLast = done || (isAtEnd && !cursor.follow);
    const beforeGap = !isAtEnd && data.length < SLICE_BYTES;
    const length = isLast || beforeGap ? data.length : wholeCharacters(data);
    const skipped = from < 0 ? 0 : position - from;
    from = position + length;
    if (length > 0 || skipped > 0) yield { skipped, data: data.subarray(0, length), next: from };
    if (isLast) return;
    if (isAtEnd) await delay(POLL_MS);
  }
}
