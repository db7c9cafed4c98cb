import { type Json, type JsonObject, type Limits, type Stream, UserError } from "@millrace/model";

/** A step as it was written. The executor fills in references, since only it knows what each text is for. */
export interface Spec {
  commands: string[];
  script?: string;
  config: JsonObject;
}

/** Fills in references. A value that arrived at run time stays data in every form. An unknown name stays as written. */
export interface Filler {
  /** `escapeValue` is applied to run-time values only, and not at all if the step says `pasteValues`. */
  text(written: string, escapeValue?: (value: string) => string): Promise<string>;
  /** Fills in every string, at any depth. */
  json(written: Json): Promise<Json>;
  /** Splits at spaces, honouring quotes, and then fills in. Values are safe in the source of `sh -c` too. */
  words(command: string): Promise<string[]>;
  /** Source for a shell elsewhere, which gets no environment from here. */
  shellSource(command: string): Promise<string>;
}

export type Sink = (data: Uint8Array | string) => void;

/** The run so far, for mail. Secrets in it are masked. */
export interface RunReport {
  id: string;
  name: string;
  status: string;
  params: string;
  startedAt: number | null;
  steps: {
    name: string;
    status: string;
    command: string;
    error: string | null;
    /** The path of a local file with that log; null if there is none. */
    log(stream: Stream): Promise<string | null>;
  }[];
}

/** A container that several steps run in. */
export interface SharedContainer {
  id: string;
  /** Settings for each command that is run in it. */
  exec: { user?: string; workingDir?: string; env: string[] };
  /** Stops and removes it, as far as its settings say. It may be called twice. */
  close(): Promise<void>;
}

export interface Context {
  fill: Filler;
  stdout: Sink;
  stderr: Sink;
  /** Adds a warning to the run's log. */
  warn(message: string): void;
  /** The flow's working folder, and the step's. */
  workingDir: string;
  stepDir: string;
  /** This is left out if the run has no artifacts. */
  artifactsDir?: string;
  /** The step's own `env`, filled in. */
  stepEnv: Record<string, string>;
  /** The worker's environment under the flow's variables: `DOCKER_HOST`, proxies, `HOME`. */
  hostEnv: Record<string, string>;
  /** The step's own shell, if it names one. */
  shell?: string[];
  /** Fires on a stop or a timeout: send `stopSignal`, or give up. */
  stop: AbortSignal;
  stopSignal: NodeJS.Signals;
  /** Fires when the time to clean up is over, or the lease is lost: end everything now. */
  kill: AbortSignal;
  limits: Limits;
  /** These ids label the resources that can outlive a worker. */
  owner: { installationId: string; workerId: string; runId: string };
  /** A container that is made for the run gets these, each at the path that it has on the worker. */
  runFolders?: { variable: string; path: string; isReadOnly: boolean }[];
  /** The flow's `registryAuths`, as written. */
  registryAuths?: Json;
  /** The run's container, started on first use. Left out if the flow has none. */
  runContainer?: () => Promise<SharedContainer>;
  report(): Promise<RunReport>;
}

export interface Outcome {
  exitCode: number;
  /** Why it failed, in one line. The caller adds it to the step's standard error. */
  message?: string;
}

/** If an executor throws, the step fails with exit code 1 and the error's message. */
export type Executor = (spec: Spec, context: Context) => Promise<Outcome>;

const loaders = new Map<string, () => Promise<{ execute: Executor }>>([
  ["archive", () => import("./archive/archive.ts")],
  ["artifact", () => import("./file/artifact.ts")],
  ["container", () => import("./container/step-container.ts")],
  ["docker", () => import("./container/docker.ts")],
  ["file", () => import("./file/file.ts")],
  ["http", () => import("./http/http.ts")],
  ["jq", () => import("./jq/jq.ts")],
  ["log", () => import("./log/log.ts")],
  ["mail", () => import("./mail/mail.ts")],
  ["run-container", () => import("./container/run-container.ts")],
  ["ssh", () => import("./ssh/ssh.ts")],
  ["wait", () => import("./wait/wait.ts")],
]);

/** Loads an executor, and its libraries, when a step first uses it. */
export async function loadExecutor(name: string): Promise<Executor> {
  const load = loaders.get(name);
  if (load === undefined) throw new UserError(`there is no executor "${name}"`);
  return (await load()).execute;
}
