import type { Field, Json, JsonObject, Labels, StepCache, Timetable, WorkspaceRule } from "@millrace/model";

// Every reader produces these types. Strings keep their references unevaluated, unless a comment says otherwise.

export type Definition = ScriptFlow | YamlFlow;

interface Flow {
  /** What its history is kept under. */
  name: string;
  /** The absolute path of a script flow's folder, or of a YAML flow's file. */
  path: string;
  title?: string;
  description?: string;
  group?: string;
  tags: string[];
  schedule: Schedule;
  queue?: string;
  /** This is set only if the file sets it. Infinity means no limit. */
  maxActiveRuns?: number;
  /** If this is empty, every run is kept. */
  retention: { days?: number; runs?: number };
  workspace: WorkspaceRule;
}

/** A folder with a `flow.sh`, which posts the stages. */
export interface ScriptFlow extends Flow {
  kind: "script";
  /** Sorted names of its executable steps. */
  stepNames: string[];
}

export interface Schedule extends Timetable {
  restartWaitMs: number;
  skipIfSuccessful: boolean;
  catchupWindowMs?: number;
  overlapPolicy: "skip" | "all" | "latest";
}

/** The rules by which versions of Dagu read the same text differently. */
export interface Syntax {
  /** Whether the engine runs backticks in values, paths and one-line commands. */
  backticks: boolean;
  /** Whether it fills a plain `$NAME` into a command, even inside single quotes, or leaves that to the shell. */
  fillsCommands: boolean;
  /** Whether `${params.x}`, `${env.X}`, `${consts.x}`, `${steps.…}`, `${context.…}` and `${foreach.…}` are references. */
  scoped: boolean;
  /** What becomes of an unknown name in a value. */
  unknownNames: "empty" | "kept";
  /** Whether parameters are evaluated before `env`, or after it. */
  paramsFirst: boolean;
  /** Whether items that give equal children run once. */
  mergesEqualItems: boolean;
  /** How a list that is not JSON is split: at the first separator that fits, or at all of them. */
  itemSeparators: "best" | "all";
}

export interface Variable {
  name: string;
  value: string;
}

export interface Param {
  /** A parameter without a name is known by its position. */
  name?: string;
  /** Its default. */
  value?: string;
  /** The default is plain text: no references, no backticks. */
  literal: boolean;
  /** Computes the default, with `$(…)` and backticks run. */
  evaluate?: string;
  field?: Field;
}

export interface Secret {
  name: string;
  provider: string;
  key: string;
}

/** `compare` evaluates `value` (with commands run, if `evaluates`) and looks for `expected` among its lines. */
export type Condition = { negate: boolean } & (
  | { kind: "command"; command: string }
  | { kind: "compare"; value: string; expected: string; evaluates: boolean }
);

export interface RetryPolicy {
  /** These two may be references. */
  limit: string;
  intervalSec: string;
  /** An empty list matches every failure. */
  exitCodes: number[];
  /** A factor of 1 means no backoff. */
  factor: number;
  maxIntervalMs?: number;
}

export interface RepeatPolicy {
  mode: "while" | "until";
  /** The test is the condition, else "the exit code is listed", else "the step succeeded". */
  condition?: Condition;
  exitCodes: number[];
  limit?: number;
  intervalMs: number;
  factor: number;
  maxIntervalMs?: number;
}

export interface ContinueOn {
  failure: boolean;
  skipped: boolean;
  exitCodes: number[];
  /** Text that a line of standard output contains, or `re:` and a pattern. */
  output: string[];
  markSuccess: boolean;
}

/** Where a decoded output comes from. */
export type OutputSource =
  | { from: "stdout" | "stderr" | "file"; path?: string; decode: "text" | "json" | "yaml"; select?: string }
  | { from: "value"; value: Json };

export interface Outputs {
  /** Captures standard output in a variable. `key` is its name among the collected outputs, unless it is omitted. */
  variable?: { name: string; key?: string };
  /** Written by the step to its output file. */
  declared: { name: string; type: "string" | "json" }[];
  decoded: Record<string, OutputSource>;
  /** For the calling run: these fields, or the whole of standard output as an object. */
  published?: { fields: Record<string, OutputSource> } | { decode: "json" | "yaml"; select?: string };
  /** Standard output must be JSON that fits it. */
  schema?: JsonObject;
}

/** A reference to a list, or the list itself. */
export type Items = string | Json[];

export type Action =
  /** Each command goes to the shell in turn. `maybeWords`: the list may be one program and its arguments. */
  | { kind: "commands"; commands: string[]; maybeWords: boolean }
  /** A file for the shell, for its `#!` line, or for `interpreter` if there is one. */
  | { kind: "script"; script: string; interpreter?: string }
  /** A program and its arguments, each filled in and kept whole. */
  | { kind: "program"; words: string[] }
  | { kind: "executor"; executor: string; commands: string[]; script?: string; config: JsonObject }
  /** `params` are parsed but not filled in. They are left out if the step has none. */
  | {
      kind: "child";
      flow: string;
      params?: { name?: string; value: string }[];
      parallel?: { items: Items; maxConcurrent: number };
    }
  | { kind: "enqueue"; flow: string; params: { name?: string; value: string }[]; queue?: string }
  /** `part` names the flow in the same source that holds the inner steps. It runs once for each item. */
  | {
      kind: "foreach";
      part: string;
      items: Items;
      as: string;
      key?: string;
      maxConcurrent: number;
      collect: Record<string, string>;
    }
  | { kind: "publish"; values: JsonObject }
  | { kind: "nothing" };

/** A file that a stream is appended to. */
export interface Copy {
  path: string;
  relativeTo: "flow" | "step" | "artifacts";
}

export interface NamedPath {
  name: string;
  path: string;
}

/** The files that a step of a `type: build` flow declares. They start at the flow's `working_dir`, or else beside it. */
export interface BuildPaths {
  inputs: NamedPath[];
  output?: NamedPath;
}

export interface Step {
  /** Unique in its flow, and its key in the plan. */
  name: string;
  id?: string;
  description?: string;
  action: Action;
  /** Names of steps. */
  needs: string[];
  follows: string[];
  /** The step's own shell with its arguments; `["direct"]` is none. */
  shell?: string[];
  shellPackages: string[];
  workingDir?: string;
  env: Variable[];
  stdout?: Copy;
  stderr?: Copy;
  mergedLog: boolean;
  outputs: Outputs;
  cache?: StepCache;
  build?: BuildPaths;
  preconditions: Condition[];
  continueOn: ContinueOn;
  retry?: RetryPolicy;
  repeat?: RepeatPolicy;
  timeoutMs?: number;
  stopSignal: NodeJS.Signals;
  pasteValues: boolean;
  onWorkerLost: "rerun" | "fail";
  selector?: Labels;
  mailOn: { failure: boolean; success: boolean };
  /** The question is asked after the action has succeeded. */
  question?: { prompt: string; fields: Field[]; into: "variables" | "declared"; rewindTo?: string };
}

export interface Recipients {
  from?: string;
  to: string[];
  prefix?: string;
  attachLogs: boolean;
}

export interface Mail {
  on: { success: boolean; failure: boolean; wait: boolean };
  smtp?: JsonObject;
  error?: Recipients;
  info?: Recipients;
  wait?: Recipients;
}

export type HandlerEvent = "init" | "success" | "failure" | "abort" | "exit" | "wait";

/** A YAML flow of any dialect, with its base configuration merged in. */
export interface YamlFlow extends Flow {
  kind: "declared";
  syntax: Syntax;
  /** It holds the inner steps of a loop, and takes all its variables, its folder and its container from the looping step. */
  inline: boolean;
  baseEnv: Variable[];
  /** How `baseEnv` is read, if the base is written in another dialect than the flow. */
  baseSyntax?: Syntax;
  /** Every file to load, in order, `.env` included. */
  dotenv: string[];
  env: Variable[];
  consts: Variable[];
  params: Param[];
  /** A JSON Schema for the final parameters, or the path of one. */
  paramsSchema?: string | JsonObject;
  secrets: Secret[];
  shell?: string[];
  /** `inherited` is the calling step's folder in a child, and the file's otherwise. */
  workingDir: { kind: "path"; path: string } | { kind: "inherited" } | { kind: "perRun" };
  /** Whether the run gets a folder for artifacts. */
  artifacts: boolean;
  /** This is `artifacts.dir`, which alone does not turn artifacts on. */
  artifactsDir?: string;
  /** Whether the flow or its base names `MILLRACE_WORKSPACE`, `MILLRACE_ARTIFACTS_DIR` or `MILLRACE_FLOW_DIR`. */
  mentionsWorkspace: boolean;
  /** Literal paths and globs below the file's folder, from all its documents. They are copied into the workspace. */
  dependencies: string[];
  logDir?: string;
  preconditions: Condition[];
  steps: Step[];
  /** Named `onInit`, `onSuccess`, `onFailure`, `onCancel`, `onExit` and `onWait`. */
  handlers: Partial<Record<HandlerEvent, Step>>;
  /** The settings of the run's container, for the container executor. */
  container?: JsonObject;
  registryAuths?: Json;
  mail: Mail;
  maxActiveSteps?: number;
  timeoutMs?: number;
  startGapMs?: number;
  cleanUpMs: number;
  maxOutputBytes: number;
  retry?: { limit: number; intervalMs: number; factor: number; maxIntervalMs?: number };
  placement: "together" | "spread";
  selector?: Labels;
}
