// What a worker and its guard say to each other.

export interface SpawnOrder {
  kind: "spawn";
  id: number;
  argv: string[];
  cwd: string;
  env: Record<string, string>;
  /** Paths of the pipes for standard output and standard error. They may be the same. */
  pipes: [string, string];
}

export type Order =
  | SpawnOrder
  | { kind: "stop"; id: number; signal: NodeJS.Signals; graceMs: number }
  /** End every group after this long, unless another renewal comes. */
  | { kind: "renew"; forMs: number };

export type News =
  | { kind: "started"; id: number; pid: number }
  | { kind: "ended"; id: number; code: number | null; signal: NodeJS.Signals | null }
  | { kind: "unstarted"; id: number; code: string; message: string }
  /** The lease ran out, so it was ended or never started. */
  | { kind: "expired"; id: number };
