import { messageOf } from "@millrace/model";
import type { Log } from "@millrace/telemetry/log";

function printProblem(details: object, message: string): void {
  console.error(`millrace: ${message}${"err" in details ? `: ${messageOf(details.err)}` : ""}`);
}

/** The log of a short command, which says only what went wrong. */
export const plainLog: Log = { debug: () => {}, info: () => {}, warn: printProblem, error: printProblem };
