import { type ChildProcess, fork } from "node:child_process";
import { once } from "node:events";
import { signalGroup } from "./groups.ts";
import { type News, type Order, type SpawnOrder, sharedNow } from "./orders.ts";

export type End = Exclude<News, { kind: "started" }>;

export interface Guarded {
  ended: Promise<End>;
  stop(signal: NodeJS.Signals, graceMs: number): void;
}

/** The worker's end of its guard process. */
export class Guard {
  readonly #tempDir: string;
  readonly #waiting = new Map<number, { pid?: number; resolve(end: End): void }>();
  #process?: ChildProcess;
  #deadline?: number;
  #lastId = 0;

  /** The guard removes `tempDir` when the worker ends, in whatever way. */
  constructor(tempDir: string) {
    this.#tempDir = tempDir;
    this.#start();
  }

  #start(): ChildProcess {
    // In a session of its own, so that it outlives a kill of the worker's group; and with none of its environment.
    const guard = fork(new URL("./guard.thread.js", import.meta.url), [this.#tempDir], {
      ...{ detached: true, env: {}, cwd: "/", stdio: ["ignore", "ignore", "ignore", "ipc"] },
      execArgv: ["--max-semi-space-size=1", "--v8-pool-size=1"],
    });
    guard.on("message", (news: News) => this.#hear(news));
    guard.on("error", () => this.#bury(guard)).on("disconnect", () => this.#bury(guard));
    this.#process = guard;
    if (this.#deadline !== undefined) this.renew(this.#deadline);
    return guard;
  }

  #hear(news: News): void {
    const waiting = this.#waiting.get(news.id);
    if (news.kind === "started") Object.assign(waiting ?? {}, { pid: news.pid });
    else {
      this.#waiting.delete(news.id);
      waiting?.resolve(news);
    }
  }

  /** Without its guard a step can be neither watched nor trusted to end, so it ends now. */
  #bury(guard: ChildProcess): void {
    if (this.#process !== guard) return;
    this.#process = undefined;
    for (const [id, { pid }] of this.#waiting) {
      if (pid !== undefined) signalGroup(pid, "SIGKILL");
      this.#hear({ kind: "expired", id });
    }
  }

  #send(order: Order): void {
    (this.#process ?? this.#start()).send(order, () => {});
  }

  /** `deadline` is on the clock of `performance.now()`. */
  renew(deadline: number): void {
    this.#deadline = deadline;
    this.#send({ kind: "renew", deadline: sharedNow() + deadline - performance.now() });
  }

  spawn(order: Omit<SpawnOrder, "kind" | "id">): Guarded {
    this.#lastId += 1;
    const id = this.#lastId;
    const ended = new Promise<End>((resolve) => this.#waiting.set(id, { resolve }));
    this.#send({ kind: "spawn", id, ...order });
    return { ended, stop: (signal, graceMs) => this.#send({ kind: "stop", id, signal, graceMs }) };
  }

  async close(): Promise<void> {
    const guard = this.#process;
    if (!guard?.connected) return;
    guard.disconnect();
    await once(guard, "exit");
  }
}
