import { existsSync, mkdirSync, readdirSync, rmSync, statfsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { messageOf } from "@millrace/model";
import type { Log } from "@millrace/telemetry";

const PROBE = Buffer.alloc(64 * 1024, 1);
const ROOMY_BYTES = 16 * 1024 * 1024;

/** A folder that steps need, and the setting that chooses it. */
export interface NeededFolder {
  path: string;
  /** The folder is recreated with this mode if it is missing. */
  mode?: number;
  setting: string;
}

function writeFault({ path, mode, setting }: NeededFolder): string | null {
  const probe = join(path, `.probe-${process.pid}`);
  try {
    mkdirSync(path, { recursive: true, mode });
    writeFileSync(probe, PROBE);
    return null;
  } catch (error) {
    return `user ${process.getuid?.()} cannot write to ${path} (${messageOf(error)}); free some space, or set ${setting}`;
  } finally {
    if (existsSync(probe)) rmSync(probe);
  }
}

function looksRoomy({ path }: NeededFolder): boolean {
  try {
    const { bavail, bsize } = statfsSync(path);
    return bavail * bsize > ROOMY_BYTES;
  } catch {
    return false;
  }
}

/** Detects faults of the machine that would fail every step. A worker with such a fault takes no steps. */
export class Health {
  fault: string | null = null;
  readonly #flowsRoot: string;
  readonly #folders: NeededFolder[];
  readonly #log: Log;
  #missedAFlow = false;

  constructor(flowsRoot: string, folders: NeededFolder[], log: Log) {
    this.#log = log;
    this.#flowsRoot = flowsRoot;
    this.#folders = folders;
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

  find(): string | null {
    try {
      return this.#flowsFault() ?? this.#folders.map(writeFault).find(Boolean) ?? null;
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

  /** This check is cheap enough for every heartbeat: it writes to the disk only if the disk looks full. */
  recheck(): string | null {
    return !this.fault && this.#folders.every(looksRoomy) && existsSync(this.#flowsRoot) ? null : this.check();
  }

  /** Returns why this worker cannot run the flow that was recorded at this path, or null if it can. */
  checkFor(flowPath: string): string | null {
    if (existsSync(flowPath) || !flowPath.startsWith(`${this.#flowsRoot}/`)) return this.fault;
    this.#missedAFlow = true;
    return this.check();
  }
}
