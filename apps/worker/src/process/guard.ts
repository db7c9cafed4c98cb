import { type ChildProcess, fork } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { UserError } from "@millrace/model";
import { signalGroup } from "./groups.ts";
import { type News, type Order, type SpawnOrder, sharedNow } from "./orders.ts";

export type End = Exclude<News, { kind: "ready" | "started" }>;

export interface Guarded {
  ended: Promise<End>;
  stop(signal: NodeJS.Signals, graceMs: number): void;
}

const PROGRAM = fileURLToPath(new URL("./guard.thread.js", import.meta.url));

/** The worker's end of its guard process. */
export class Guard {
  readonly #tempDir: string;
  readonly #waiting = new Map<number, { pid?: number; resolve(end: End): void }>();
  readonly #hasLoaded: Promise<boolean>;
  #process?: ChildProcess;
  #deadline?: number;
  #lastId = 0;

  /** The guard removes `tempDir` when the worker ends, in whatever way. */
  constructor(tempDir: string) {
    this.#tempDir = tempDir;
    const guard = this.#start();
    this.#hasLoaded = new Promise((resolve) => {
      guard.once("message", () => resolve(true));
      for (const end of ["error", "disconnect"]) guard.once(end, () => resolve(false));
    });
  }

  /** A worker whose guard cannot load would take every step, and lose it. */
  async untilReady(): Promise<void> {
    if (await this.#hasLoaded) return;
    throw new UserError(
      `cannot start the process that runs steps; reinstall Millrace with its optional dependencies, or run \`node ${PROGRAM}\` to see why`,
    );
  }

  #start(): ChildProcess {
    // In a session of its own, so that it outlives a kill of the worker's group; and with none of its environment.
    const guard = fork(PROGRAM, [this.#tempDir], {
      detached: true,
      env: {},
      cwd: "/",
      stdio: ["ignore", "ignore", "ignore", "ipc"],
      execArgv: ["--max-semi-space-size=1", "--v8-pool-size=1"],
    });
    guard.on("message", (news: News) => this.#hear(news));
    guard.on("error", () => this.#bury(guard)).on("disconnect", () => this.#bury(guard));
    this.#process = guard;
    if (this.#deadline !== undefined) this.renew(this.#deadline);
    return guard;
  }

  #hear(news: News): void {
    if (news.kind === "ready") return;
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
