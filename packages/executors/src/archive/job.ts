import { globMatcher } from "@millrace/files/globs";
import { type Limits, UserError } from "@millrace/model";

/** A step's checked settings, as its thread gets them. */
export interface ArchiveJob {
  operation: "extract" | "create" | "list";
  /** The source as it was written, which the summary shows. */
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

/** The step's exit codes. */
export const exit = { settings: 2, noSource: 3, destination: 4, format: 5, extract: 6, create: 7, verify: 12 };

export class ArchiveError extends UserError {
  readonly exitCode: number;

  constructor(exitCode: number, message: string) {
    super(message);
    this.exitCode = exitCode;
  }
}

/** The fault of one entry. The rest of the archive can still be read, so `continueOnError` may go on. */
export class EntryError extends ArchiveError {}
