import type { Worker } from "node:worker_threads";
import { NotStorable } from "./errors.ts";
import type { Stat } from "./stat.ts";
import { startThread, threadFile } from "./threads.ts";

export interface ScanRequest {
  id: number;
  root: string;
  exclude: string[];
  maxFiles: number;
  /** Each of `shares` threads lists every folder, and looks at its own share of the paths. */
  share: number;
  shares: number;
}

export type ScanAnswer = { id: number } & (
  | { paths: string; numbers: Float64Array }
  | { isOverLimit: true }
  | { fault: string }
);

/** A thread that lists folders. It starts when it is first asked. */
class Scanner {
  readonly #waiting = new Map<number, (answer: ScanAnswer) => void>();
  #thread?: Worker;
  #requests = 0;

  #start(): Worker {
    const thread = startThread(threadFile("scan", import.meta.url), undefined);
    thread.on("message", (answer: ScanAnswer) => this.#answer(answer));
    thread.on("error", (error: Error) => {
      this.#thread = undefined;
      for (const id of this.#waiting.keys()) this.#answer({ id, fault: error.message });
    });
    return thread;
  }

  #answer(answer: ScanAnswer): void {
    this.#waiting.get(answer.id)?.(answer);
    this.#waiting.delete(answer.id);
    if (this.#waiting.size === 0) this.#thread?.unref();
  }

  ask(request: Omit<ScanRequest, "id">): Promise<ScanAnswer> {
    const id = ++this.#requests;
    this.#thread ??= this.#start();
    this.#thread.ref();
    this.#thread.postMessage({ ...request, id });
    return new Promise((resolve) => this.#waiting.set(id, resolve));
  }
}

const scanners = [new Scanner(), new Scanner()];

/** From this many paths on, a second thread is worth its memory. */
const MANY_PATHS = 5000;

/** Lists all that is below `root`, in no particular order. Returns undefined past `maxFiles`. */
export async function scan(
  root: string,
  exclude: string[],
  maxFiles: number,
  expectedPaths: number,
): Promise<Map<string, Stat> | undefined> {
  const shares = expectedPaths < MANY_PATHS ? 1 : scanners.length;
  const asked = scanners
    .slice(0, shares)
    .map((scanner, share) => scanner.ask({ root, exclude, maxFiles, share, shares }));
  const found = new Map<string, Stat>();
  for await (const answer of asked) {
    if ("fault" in answer) throw new NotStorable(`it cannot be read (${answer.fault})`);
    if ("isOverLimit" in answer) return undefined;
    let place = 0;
    const next = (): number => answer.numbers[place++] ?? 0;
    for (const path of answer.paths === "" ? [] : answer.paths.split("\0"))
      found.set(path, { mode: next(), size: next(), mtimeMs: next(), ctimeMs: next(), ino: next(), nlink: next() });
  }
  return found.size > maxFiles ? undefined : found;
}
