import { parentPort, workerData } from "node:worker_threads";
import { messageOf } from "@millrace/model";
import type { Outcome } from "../executor.ts";

export const CHUNK_BYTES = 256 * 1024;
export const ANSWERED = 1;
const WAITING = 0;

export interface ThreadData<Job> {
  job: Job;
  /** The one chunk that is under way, in either direction. */
  bytes: Uint8Array;
  /** Whether the last request was answered, and with how many bytes. */
  answer: Int32Array;
}

export type Request =
  | { kind: "read" }
  | { kind: "write"; length: number }
  | { kind: "warn"; message: string }
  | { kind: "unfinished"; path: string }
  | { kind: "done"; outcome: Outcome };

/** A thread's channel to its parent. Reads and writes block, so WebAssembly can use them in the middle of a call. */
export interface Parent {
  /** The next chunk of input, which is empty at the end. */
  read(): Uint8Array;
  write(data: Uint8Array | string): void;
  warn(message: string): void;
  /** Names the temporary file that is to be removed if the thread ends now, however that comes about. */
  unfinished(path: string): void;
}

/** The body of a `*.thread.ts` file. */
export async function serve<Job>(work: (job: Job, parent: Parent) => Promise<Outcome>): Promise<void> {
  const { job, bytes, answer }: ThreadData<Job> = workerData;
  const tell = (request: Request): void => parentPort?.postMessage(request);
  const ask = (request: Request): number => {
    Atomics.store(answer, 0, WAITING);
    tell(request);
    while (Atomics.load(answer, 0) === WAITING) Atomics.wait(answer, 0, WAITING);
    return Atomics.load(answer, 1);
  };
  const parent: Parent = {
    read: () => bytes.slice(0, ask({ kind: "read" })),
    write(data): void {
      const whole = typeof data === "string" ? Buffer.from(data) : data;
      for (let start = 0; start < whole.length; start += CHUNK_BYTES) {
        const chunk = whole.subarray(start, start + CHUNK_BYTES);
        bytes.set(chunk);
        ask({ kind: "write", length: chunk.length });
      }
    },
    warn: (message) => tell({ kind: "warn", message }),
    unfinished: (path) => tell({ kind: "unfinished", path }),
  };
  const outcome = await work(job, parent).catch((error: unknown) => ({ exitCode: 1, message: messageOf(error) }));
  tell({ kind: "done", outcome });
}
