import type { Limits } from "@millrace/model";
import { globMatcher } from "../shared/globs.ts";

/** A step's checked settings, as its thread gets them. */
export interface ArchiveJob {
  operation: "extract" | "create" | "list";
  /** As written, for the summary. */
  source: string;
  destination: string;
  sourcePath: string;
  destinationPath: string;
  format: string;
  compressionLevel: number;
  overwrite: boolean;
  stripComponents: number;
  preservePaths: boolean;
  include: string[];
  exclude: string[];
  followSymlinks: boolean;
  verifyIntegrity: boolean;
  continueOnError: boolean;
  dryRun: boolean;
  password: string;
  limits: Limits;
}

export function filterOf({ include, exclude }: ArchiveJob): (path: string) => boolean {
  const [isIncluded, isExcluded] = [globMatcher(include), globMatcher(exclude)];
  return (path) => (include.length === 0 || isIncluded(path)) && !isExcluded(path);
}
