import { existsSync, mkdirSync, readdirSync, rmSync, statfsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { messageOf } from "@millrace/model/errors";
import type { Log } from "@millrace/telemetry/log";

const PROBE = Buffer.alloc(64 * 1024, 1);
const ROOMY_BYTES = 16 * 1024 * 1024;

/** Faults of the machine that would fail every step. A worker that has one takes none. */
export class Health {
  fault: string | null = null;
  readonly #flowsRoot: string;
  readonly #logDir: string;
  readonly #log: Log;
  #missedAFlow = false;

  constructor(flowsRoot: string, logDir: string, log: Log) {
    this.#log = log;
    this.#flowsRoot = flowsRoot;
    this.#logDir = logDir;
  }

  #flowsFault(): string | null {
    if (!existsSync(this.#flowsRoot))
      return `the flows folder ${this.#flowsRoot} is missing; mount it, or set MILLRACE_FLOWS_ROOT`;
    // An empty folder is a new installation, until a run shows that others see flows there.
    this.#missedAFlow &&= readdirSync(this.#flowsRoot).length === 0;
    return this.#missedAFlow
      ? `the flows folder ${this.#flowsRoot} is empty on this worker; mount the flows volume`
      : null;
  }

  #diskFault(): string | null {
    const probe = join(this.#logDir, `.probe-${process.pid}`);
    try {
      mkdirSync(this.#logDir, { recursive: true });
      writeFileSync(probe, PROBE);
      return null;
    } catch (error) {
      return `user ${process.getuid?.()} cannot write logs to ${this.#logDir} (${messageOf(error)}); free some space, or set MILLRACE_LOG_DIR`;
    } finally {
      if (existsSync(probe)) rmSync(probe);
    }
  }

  find(): string | null {
    try {
      return this.#flowsFault() ?? this.#diskFault();
    } catch (error) {
      return messageOf(error);
    }
  }

  check(): string | null {
    const fault = this.find();
    if (fault && fault !== this.fault) this.#log.error({}, `taking no steps: ${fault}`);
    if (!fault && this.fault) this.#log.info({}, "taking steps again");
    this.fault = fault;
    return fault;
  }

  /** For every heartbeat. It writes to the disk only if that looks full. */
  recheck(): string | null {
    try {
      const { bavail, bsize } = statfsSync(this.#logDir);
      if (!this.fault && bavail * bsize > ROOMY_BYTES && existsSync(this.#flowsRoot)) return null;
    } catch {
      // The full check says what is wrong.
    }
    return this.check();
  }

  /** What keeps this worker from running a flow that was recorded at this path, if anything. */
  checkFor(flowPath: string): string | null {
    if (existsSync(flowPath) || !flowPath.startsWith(`${this.#flowsRoot}/`)) return this.fault;
    this.#missedAFlow = true;
    return this.check();
  }
}
