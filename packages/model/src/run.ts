import type { Json, JsonObject } from "./json.ts";
import type { Plan } from "./plan.ts";

export interface SourceFile {
  /** Absolute. */
  path: string;
  /** Decoded, with LF line ends. */
  text: string;
}

/** A YAML flow as it was when its run was recorded. Reading it again gives the same Definition. */
export interface FrozenSource {
  file: SourceFile;
  base?: SourceFile;
  /** The reading that was taken. */
  dialect: string;
}

/** A parameter as it was given at run time. It is text, never code. Without a name, its place names it. */
export interface GivenParam {
  name?: string;
  value: string;
}

export interface GivenParams {
  list: GivenParam[];
  /** The JSON text, if that is how they came. */
  json?: string;
}

/** A typed input: a parameter of a flow, or a field of a form that a person fills in. */
export interface Field {
  name: string;
  type: "string" | "integer" | "number" | "boolean";
  description?: string;
  default?: string;
  required: boolean;
  choices?: string[];
  minimum?: number;
  maximum?: number;
  minLength?: number;
  maxLength?: number;
  pattern?: string;
}

export const triggers = ["api", "cli", "schedule", "catchup", "backfill", "parent", "restart"] as const;
export type Trigger = (typeof triggers)[number];

/** A flow, ready to be run. */
export interface Runnable {
  /** The folder's name or the file's stem: what routes and schedules know it by. */
  flowKey: string;
  /** The `name` in its file, or else its key. */
  flowName: string;
  title?: string;
  /** A script flow's folder, or a YAML flow's file. */
  path: string;
  plan: Plan;
  source?: FrozenSource;
  /** Which flow of the source; left out for the first. */
  part?: string;
  /** The queue it belongs to and, if one is written, how many of that queue's runs may be active. */
  queue: { name: string; limit?: number };
  retention?: { days?: number; runs?: number };
}

/** What a step asks for when it starts another run. */
export interface ChildRequest {
  flow: Runnable;
  params: GivenParams;
  /** What the calling step hands down, such as its folder or its item. Only workers read it. */
  inherited: JsonObject;
}

/** Why a step or a run failed. */
export interface Failure {
  /** A fixed word, such as `exit_code`, `signal`, `timeout`, `spawn_failed` or `worker_lost`. */
  reason: string;
  /** For people. */
  message: string;
  [detail: string]: Json;
}

/** What a step leaves for later steps. A secret in it is a mark (`secret-mark.ts`). */
export interface StepOutputs {
  /** Variables for the steps below it. */
  variables?: Record<string, string>;
  /** Its share of the run's collected outputs. */
  collected?: Record<string, string>;
  /** Named outputs that it declared, and the answers to its form. */
  declared?: Record<string, string>;
  /** Values that were decoded from its streams or files. */
  decoded?: JsonObject;
  /** Values for the calling run. */
  published?: JsonObject;
}
