// This file defines the messages between a worker and its supervisor.

/**
 * Reads the machine's monotonic clock in milliseconds. Both processes share it, so a late renewal cannot lengthen a
 * lease.
 */
export function sharedNow(): number {
  return Number(process.hrtime.bigint()) / 1e6;
}

export interface SpawnCommand {
  kind: "spawn";
  id: number;
  argv: string[];
  cwd: string;
  env: Record<string, string>;
  /** Paths of the pipes for standard output and standard error. They may be the same. */
  pipes: [string, string];
}

export type SupervisorCommand =
  | SpawnCommand
  | { kind: "stop"; id: number; signal: NodeJS.Signals; graceMs: number }
  /** End every group at this time of `sharedNow`, unless another renewal comes. */
  | { kind: "renew"; deadline: number };

export type SupervisorEvent =
  | { kind: "ready" }
  | { kind: "started"; id: number; pid: number }
  | { kind: "ended"; id: number; code: number | null; signal: NodeJS.Signals | null }
  | { kind: "unstarted"; id: number; code: string; message: string }
  /** The lease ran out, so the process was killed or never started. */
  | { kind: "expired"; id: number };
