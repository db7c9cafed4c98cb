import { constants } from "node:os";
import type { Failure } from "@millrace/model";
import { messageOf } from "@millrace/model";
import type { Exit } from "../attempt-context.ts";

/** How one try went, before any policy is applied. Its message may still hold secrets. */
export interface Ending {
  exitCode: number;
  failure?: Failure;
  /** A child of it succeeded only in part. */
  partly?: boolean;
}

export const SUCCESS: Ending = { exitCode: 0 };

const hints: Record<number, string> = {
  126: ", which a shell gives for a file that is not executable",
  127: ", which a shell gives for a command that it cannot find",
};

export function failed(reason: string, message: string, exitCode = 1): Ending {
  return { exitCode, failure: { reason, message } };
}

export function endingOfCode(
  exitCode: number,
  message = `exited with code ${exitCode}${hints[exitCode] ?? ""}`,
): Ending {
  return exitCode === 0 ? SUCCESS : { exitCode, failure: { reason: "exit_code", message, exitCode } };
}

export function endingOfExit(exit: Exit): Ending {
  if (exit.kind === "exited") return endingOfCode(exit.code);
  if (exit.kind === "unstarted") return failed("spawn_failed", exit.message, 127);
  const { signal } = exit;
  return {
    exitCode: 128 + constants.signals[signal],
    failure: { reason: "signal", message: `killed by ${signal}`, signal },
  };
}

export function endingOfError(error: unknown): Ending {
  return failed("evaluation_failed", messageOf(error));
}

export function timedOut(whose: "step" | "run", timeoutMs: number | undefined): Ending {
  const limit = timeoutMs === undefined ? "" : ` of ${timeoutMs / 1000} s`;
  return failed("timeout", `killed, because the ${whose} went over its timeout${limit}`, 124);
}
