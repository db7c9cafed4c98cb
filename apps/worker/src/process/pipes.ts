import { execFile } from "node:child_process";
import { constants, existsSync, mkdirSync, openSync, readSync, rmSync } from "node:fs";
import { Socket } from "node:net";
import { join } from "node:path";
import { promisify } from "node:util";
import type { Sink } from "@millrace/executors";

export interface Pipe {
  path: string;
  /** Call when the process has exited. It reads what is left, and waits for no background child. */
  finish(): void;
}

const BATCH = 32;
/** The most that a pipe can hold, so more than this comes from a process that is still running. */
const PIPE_BYTES = 1024 * 1024;
const scratch = Buffer.allocUnsafeSlow(64 * 1024);

/** Returns whether every writer has gone. */
function readRest(fd: number, sink: Sink): boolean {
  try {
    for (let total = 0; total <= PIPE_BYTES; ) {
      const length = readSync(fd, scratch);
      if (length === 0) return true;
      sink(Buffer.from(scratch.subarray(0, length)));
      total += length;
    }
  } catch {
    // The pipe is empty, but a writer still has it open.
  }
  return false;
}

/**
 * Named pipes for steps' output, used again and again. Node's own "pipes" are sockets,
 * on which a script's `echo … > /dev/stderr` fails.
 */
export class Pipes {
  readonly #folder: string;
  readonly #free: string[] = [];
  readonly #held = new Set<Socket>();
  #making?: Promise<void>;
  #made = 0;

  constructor(folder: string) {
    this.#folder = folder;
  }

  async #make(): Promise<void> {
    const paths = Array.from({ length: BATCH }, (_, index) => join(this.#folder, `pipe-${this.#made + index}`));
    this.#made += BATCH;
    mkdirSync(this.#folder, { recursive: true, mode: 0o700 });
    await promisify(execFile)("mkfifo", ["-m", "600", ...paths], {
      env: { PATH: `${process.env.PATH}:/usr/bin:/bin` },
    });
    this.#free.push(...paths);
  }

  /** Creates another batch of pipes, unless one is being created. */
  refill(): Promise<void> {
    this.#making ??= this.#make().finally(() => {
      this.#making = undefined;
    });
    return this.#making;
  }

  async #take(): Promise<string> {
    for (;;) {
      const path = this.#free.pop();
      if (path === undefined) await this.refill();
      // Something may have cleaned the temporary folder.
      else if (existsSync(path)) return path;
    }
  }

  async open(sink: Sink): Promise<Pipe> {
    const path = await this.#take();
    const fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
    const socket = new Socket({ fd, readable: true, writable: false }).on("data", sink).on("error", () => {});
    const finish = (): void => {
      socket.read();
      socket.off("data", sink);
      if (socket.destroyed || readRest(fd, sink)) {
        socket.destroy();
        this.#free.push(path);
        return;
      }
      // A background child holds it. What that writes is dropped, so that it neither blocks nor dies of SIGPIPE.
      rmSync(path, { force: true });
      this.#held.add(socket.resume().on("close", () => this.#held.delete(socket)));
    };
    return { path, finish };
  }

  close(): void {
    for (const socket of this.#held) socket.destroy();
  }
}
