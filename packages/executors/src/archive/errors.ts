import { UserError } from "@millrace/model";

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
