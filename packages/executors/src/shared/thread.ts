import { on } from "node:events";
import { rm } from "node:fs/promises";
import { startThread } from "@millrace/files/threads";
import type { Context, Outcome } from "../executor.ts";
import { untilStopped } from "./stopping.ts";
import { ANSWERED, CHUNK_BYTES, type Request, type ThreadData } from "./thread-side.ts";

interface ThreadOptions {
  /** What the thread reads. */
  input?: AsyncIterable<Uint8Array>;
  signal?: AbortSignal;
  warn?(message: string): void;
}

/** Does a job in a thread and yields what it writes. The thread waits for each chunk to be taken. */
export async function* streamThread(file: URL, job: unknown, options: ThreadOptions): AsyncGenerator<Buffer, Outcome> {
  const data: ThreadData<unknown> = {
    job,
    bytes: new Uint8Array(new SharedArrayBuffer(CHUNK_BYTES)),
    answer: new Int32Array(new SharedArrayBuffer(8)),
  };
  const answer = (length: number): void => {
    Atomics.store(data.answer, 1, length);
    Atomics.store(data.answer, 0, ANSWERED);
    Atomics.notify(data.answer, 0);
  };
  const input = inChunks(options.input ?? [], CHUNK_BYTES);
  const thread = startThread(file, data);
  let unfinished: string | undefined;
  // These messages have their own listener, since the last may arrive after the loop below has ended.
  thread.on("message", (request: Request) => {
    if (request.kind === "unfinished") unfinished = request.path;
  });
  try {
    for await (const [message] of on(thread, "message", { signal: options.signal, close: ["exit"] })) {
      options.signal?.throwIfAborted();
      const request: Request = message;
      if (request.kind === "done") return request.outcome;
      if (request.kind === "warn") options.warn?.(request.message);
      if (request.kind === "write") {
        const chunk = Buffer.from(data.bytes.subarray(0, request.length));
        answer(0);
        yield chunk;
      }
      if (request.kind === "read") {
        const chunk = (await input.next()).value ?? new Uint8Array();
        data.bytes.set(chunk);
        answer(chunk.length);
      }
    }
    throw new Error("a thread ended without a result");
  } finally {
    thread.on("error", () => {});
    await thread.terminate();
    await input.return(undefined);
    if (unfinished !== undefined) await rm(unfinished, { force: true }).catch(() => {});
  }
}

/** Does a step's work off the event loop, which must stay free for heartbeats. A stop ends the thread. */
export function runInThread(file: URL, job: unknown, context: Context): Promise<Outcome> {
  return untilStopped(context, async (signal) => {
    const output = streamThread(file, job, { signal, warn: (message) => context.warn(message) });
    try {
      for (;;) {
        const next = await output.next();
        if (next.done) return next.value;
        context.stdout(next.value);
      }
    } finally {
      await output.return({ exitCode: 1 });
    }
  });
}

/** Cuts up chunks that are longer than `mostBytes`, and drops empty ones. */
export async function* inChunks(
  source: AsyncIterable<Uint8Array> | Uint8Array[],
  mostBytes: number,
): AsyncGenerator<Uint8Array, undefined> {
  for await (const chunk of source) {
    for (let start = 0; start < chunk.length; start += mostBytes) yield chunk.subarray(start, start + mostBytes);
  }
}
