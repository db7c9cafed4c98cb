import type { Sink } from "@millrace/executors";
import type {
  AttemptResult,
  ChildRecord,
  ChildRequest,
  Claim,
  FrozenSource,
  Limits,
  LogLevel,
  RunFacts,
  StepResult,
  Stream,
} from "@millrace/model";

/** The machine that steps run on. */
export interface Host {
  installationId: string;
  workerId: string;
  /** The worker's environment, less the engine's credentials. */
  env: Record<string, string>;
  /** The folder of whoever typed `millrace start`. A cluster's worker has none. */
  callerDir?: string;
  flowsRoot: string;
  /** For logs, unless the flow names another. */
  logDir: string;
  /** For the working folders and artifacts of runs, each below the run's id. */
  runsDir: string;
  /** Private, and removed when the worker ends. */
  tempDir: string;
  defaultShell?: string;
  /** Overrides the detection of a file's dialect. */
  dialect?: string;
  limits: Limits;
}

export interface Launch {
  /** The program is looked for on the `PATH` in `env`. */
  argv: string[];
  cwd: string;
  env: Record<string, string>;
  stdout: Sink;
  /** The same sink as `stdout` makes them one pipe, which keeps their order. */
  stderr: Sink;
  /** Sends `stopSignal` to the process group, and SIGKILL to what is left of it after `graceMs`. */
  stop: AbortSignal;
  stopSignal: NodeJS.Signals;
  graceMs: number;
}

export type Exit =
  | { kind: "exited"; code: number }
  | { kind: "signalled"; signal: NodeJS.Signals }
  /** It never ran. The message says why, and the cure. */
  | { kind: "unstarted"; message: string };

export interface LogFiles {
  /** The folders above them are made. Equal paths make one merged log, stored as standard output. */
  paths: Record<Stream, string>;
  /** Files that each stream is also appended to, masked like the log. */
  copies?: Partial<Record<Stream, string>>;
  /** Values to mask. */
  secrets: string[];
  /** Nobody is told the paths, so a file is made only once there is something to write. */
  onDemand?: boolean;
}

/** The engine, as an attempt reads it. Each call waits while the database is away. */
export interface Records {
  source(hash: string): Promise<FrozenSource>;
  run(runId: string): Promise<RunFacts>;
  /** The run's own steps with these keys; without keys, all of them, handlers too. */
  steps(runId: string, keys?: string[]): Promise<StepResult[]>;
  /** The children of this step's present pass, in the order in which they were asked for. */
  children(): Promise<ChildRecord[]>;
  /** Writes a stored log to a local file. Throws if the database holds only its head and tail. */
  restoreLog(attemptId: string, stream: Stream, path: string): Promise<void>;
  /** Queues a separate run, once however often this pass of the step is tried, and returns its id. */
  enqueue(request: ChildRequest): Promise<string>;
  /** Must come before any container is made, so that it is removed if this worker is lost. */
  expectContainers(): Promise<void>;
  /** Adds an entry to the run's log. */
  note(level: LogLevel, message: string): void;
}

/** All that one attempt may use. */
export interface AttemptContext {
  claim: Claim;
  /** Opens the script routes for as long as the attempt lasts. */
  token: string;
  host: Host;
  records: Records;
  /** Fires when the run is stopped or timed out, or the worker hands the step back. Its reason is a `StopReason`. */
  stop: AbortSignal;
  /** Fires, with `stop`, when everything must end now. Launched processes are killed without the runner's help. */
  kill: AbortSignal;
  /** Runs a process in its own group, with empty input. Resolves when it has ended and its output has been read. */
  launch(launch: Launch): Promise<Exit>;
  /** Creates the attempt's logs, or appends to them, and ships them until it ends. Call it at most once. */
  openLogs(files: LogFiles): Record<Stream, Sink>;
}

/** `interrupted` and `lost` are the worker's own affair: it replaces whatever verdict the runner gives. */
export type StopReason = "stopped" | "timeout" | "interrupted" | "lost";

/** Makes attempts for one kind of flow. */
export interface Runner {
  /** Whatever it throws fails the step with the error's message. */
  attempt(context: AttemptContext): Promise<AttemptResult>;
  /** The runs for which it keeps something on this worker. */
  heldRuns(): string[];
  /** Drops that, because the run has ended or moved, or the worker is stopping. */
  release(runId: string): Promise<void>;
}

/** A time as steps are given it: RFC 3339 in UTC, to the second. */
export function timestamp(at: number | null): string | undefined {
  return at === null ? undefined : new Date(at).toISOString().replace(/\.\d+Z$/, "Z");
}
