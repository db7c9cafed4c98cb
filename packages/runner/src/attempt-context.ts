import type { Sink } from "@millrace/executors";
import type {
  Area,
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
import type { CacheStore } from "./cache/store.ts";

export type FolderOwner = Pick<RunFacts, "id" | "workspace">;

/** Where runs' folders lie on this worker. */
export interface Locations {
  pathOf(run: FolderOwner, area: Area): string;
  /** Gives other workers' paths into runs' folders as they are called here. */
  localPaths(text: string): Promise<string>;
}

/** A folder that lies where its flow says. */
export interface OwnPlace {
  path: string;
  /** Steps of the run on other workers may be writing to this very path. */
  isShared: boolean;
}

/** The secrets that are kept out of stored files. A label tells any worker where to read one again. */
export interface FileSecrets {
  known(): { label: string; text: string }[];
  read(label: string): Promise<string | undefined>;
}

/** The folders that an attempt works in. What it changes in those that it has opened commits with its result. */
export interface AttemptFiles {
  /** Makes the folder, and brings it up to date. */
  open(run: FolderOwner, area: Area, place?: OwnPlace): Promise<void>;
  /** Opens every run's folder that one of these texts has a path into. */
  openMentioned(texts: string[]): Promise<void>;
  useSecrets(secrets: FileSecrets): void;
}

/** The machine that steps run on. */
export interface Host {
  installationId: string;
  workerId: string;
  /** The worker's environment without the engine's credentials. */
  env: Record<string, string>;
  /** The folder in which `millrace start` was run. A cluster's worker has none. */
  callerDir?: string;
  flowsRoot: string;
  /** Logs go here, unless the flow names another folder. */
  logDir: string;
  locations: Locations;
  /** This folder is private, and is removed when the worker ends. */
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
  /** If this is the same sink as `stdout`, the streams share one pipe, which keeps their order. */
  stderr: Sink;
  /** Sends `stopSignal` to the process group, and SIGKILL to what is left of it after `graceMs`. */
  stop: AbortSignal;
  stopSignal: NodeJS.Signals;
  graceMs: number;
}

export type Exit =
  | { kind: "exited"; code: number }
  | { kind: "signalled"; signal: NodeJS.Signals }
  /** The process never started. The message says why, and how to fix it. */
  | { kind: "unstarted"; message: string };

export interface LogFiles {
  /** Missing folders are created. Equal paths give one merged log, which is stored as standard output. */
  paths: Record<Stream, string>;
  /** Files that each stream is also appended to, masked like the log. */
  copies?: Partial<Record<Stream, string>>;
  /** Values to mask. */
  secrets: string[];
  /** Creates a file only on the first write. Use it when the step is not told the paths. */
  onDemand?: boolean;
}

/** An attempt's access to the engine. Each call waits while the database is unreachable. */
export interface Records {
  source(hash: string): Promise<FrozenSource>;
  run(runId: string): Promise<RunFacts>;
  /** Returns the run's steps with these keys. Without keys, it returns all steps and handlers. */
  steps(runId: string, keys?: string[]): Promise<StepResult[]>;
  /** The children of this step's present pass, in the order in which they were asked for. */
  children(): Promise<ChildRecord[]>;
  /** Writes a stored log to a local file. Throws if the database holds only its head and tail. */
  restoreLog(attemptId: string, stream: Stream, path: string): Promise<void>;
  /** Queues a separate run and returns its id. Retries of the same pass get the same run. */
  enqueue(request: ChildRequest): Promise<string>;
  /** Call this before creating a container, so that the container is removed if this worker is lost. */
  expectContainers(): Promise<void>;
  /** Adds an entry to the run's log. */
  note(level: LogLevel, message: string): void;
}

/** Everything that the worker provides to one attempt. */
export interface AttemptContext {
  claim: Claim;
  /** This token authorises the script routes until the attempt ends. */
  token: string;
  host: Host;
  records: Records;
  files: AttemptFiles;
  cache: CacheStore;
  /** Fires when the run is stopped or timed out, or the worker hands the step back. Its reason is a `StopReason`. */
  stop: AbortSignal;
  /** Fires, with `stop`, when everything must end now. Launched processes are killed without the runner's help. */
  kill: AbortSignal;
  /** Runs a process in its own group, with empty input. Resolves when it has ended and its output has been read. */
  launch(launch: Launch): Promise<Exit>;
  /** Creates the attempt's logs, or appends to them, and ships them until it ends. Call it at most once. */
  openLogs(files: LogFiles): Record<Stream, Sink>;
}

/** For `interrupted` and `lost`, the worker replaces the runner's result with its own. */
export type StopReason = "stopped" | "timeout" | "interrupted" | "lost";

/** Runs the attempts of one kind of flow. */
export interface Runner {
  /** If this throws, the step fails with the error's message. */
  attempt(context: AttemptContext): Promise<AttemptResult>;
  /** Returns the ids of the runs that have cached state or a container on this worker. */
  heldRuns(): string[];
  /** Frees a run's state, because the run has ended or moved, or the worker is stopping. */
  release(runId: string): Promise<void>;
}

/** A time as steps are given it: RFC 3339 in UTC, to the second. */
export function timestamp(at: number | null): string | undefined {
  return at === null ? undefined : new Date(at).toISOString().replace(/\.\d+Z$/, "Z");
}
