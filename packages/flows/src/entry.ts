import type { FrozenSource, Limits } from "@millrace/model";
import type { Definition } from "./definition.ts";

/** A fault in a file, or a warning about how it was read. Lines and columns count from 1. */
export interface Problem {
  severity: "error" | "warning";
  file: string;
  line: number;
  column: number;
  /** The message names the field and says how to fix it. */
  message: string;
  /** The line itself. */
  excerpt: string;
}

export function formatProblem({ severity, file, line, column, message, excerpt }: Problem): string {
  const heading = `${file}:${line}:${column}: ${severity}: ${message}`;
  if (excerpt.trim() === "") return heading;
  const gutter = String(line);
  return `${heading}\n  ${gutter} | ${excerpt}\n  ${" ".repeat(gutter.length)} | ${" ".repeat(column - 1)}^`;
}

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
