import type { FrozenSource, Limits } from "@millrace/model";
import type { Definition } from "./definition.ts";
import type { Problem } from "./problem.ts";

export interface FlowsOptions {
  flowsRoot: string;
  /** `base.yaml` in the home. */
  baseFile: string;
  /** `config.yaml` in the home. Its workflow keys are the base if there is no base file. */
  configFile: string;
  /** "1" or "2": overrides detection, for files that have no `dialect` key. */
  dialect?: string;
  limits: Limits;
}

/** What was found at a path. */
export interface FlowEntry {
  /** The folder's name or the file's stem. */
  key: string;
  path: string;
  kind: "script" | "declared";
  /** Errors and warnings. */
  problems: Problem[];
  /** Absent if there is an error. A script flow keeps it when only its `flow.yaml` is at fault. */
  definition?: Definition;
  source?: FrozenSource;
  /** One line: which dialect and order were taken, why, and how to override that. */
  reading?: string;
}
