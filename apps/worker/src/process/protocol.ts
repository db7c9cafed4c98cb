// What a worker and its guard say to each other.

/** Milliseconds on the machine's monotonic clock, so that an order that arrives late does not lengthen a lease. */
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
  /** The lease ran out, so it was ended or never started. */
  | { kind: "expired"; id: number };
