import { constants } from "node:os";
import type { Sink } from "@millrace/executors";
import type { Step } from "@millrace/flows";
import { type Failure, messageOf, type Stream } from "@millrace/model";
import type { Exit } from "../attempt-context.ts";
import type { Evaluator } from "../values/evaluate.ts";
import type { BuildTry } from "./build.ts";
import type { CommandContext } from "./evaluator.ts";
import type { RunContainers } from "./executors.ts";
import type { RunSetup, SetupAccess } from "./run-setup.ts";
import type { StepLogs } from "./step-logs.ts";
import type { StopController } from "./stop-controller.ts";

/** One attempt of any role, in a run that has been set up. */
export interface YamlAttempt extends SetupAccess {
  setup: RunSetup;
  stopper: StopController;
  logs: StepLogs;
  containers: RunContainers;
}

/** A step's attempt, with its variables and its folder resolved. */
export interface ResolvedStep extends YamlAttempt {
  step: Step;
  evaluator: Evaluator;
  dir: string;
  stepEnv: Record<string, string>;
  build?: BuildTry;
  /** The files that its streams are appended to. */
  copies: Partial<Record<Stream, string>>;
  /** Opens the logs, so it is called only when there is something to run or print. */
  sinks(): Record<Stream, Sink>;
}

export function commandContextOf({ context, setup, stopper }: YamlAttempt): CommandContext {
  return { flow: setup.flow, host: context.host, stopper, cwd: setup.workingDir };
}

/** The result of a step's action, before any policy is applied. Its message may still hold secrets. */
export interface ActionResult {
  exitCode: number;
  failure?: Failure;
  /** This is true if a child run succeeded only in part. */
  partly?: boolean;
}

export const SUCCESS: ActionResult = { exitCode: 0 };

const hints: Record<number, string> = {
  126: ", which a shell gives for a file that is not executable",
  127: ", which a shell gives for a command that it cannot find",
};

export function failed(reason: string, message: string, exitCode = 1): ActionResult {
  return { exitCode, failure: { reason, message } };
}

export function resultOfCode(
  exitCode: number,
  message = `exited with code ${exitCode}${hints[exitCode] ?? ""}`,
): ActionResult {
  return exitCode === 0 ? SUCCESS : { exitCode, failure: { reason: "exit_code", message, exitCode } };
}

export function resultOfExit(exit: Exit): ActionResult {
  if (exit.kind === "exited") return resultOfCode(exit.code);
  if (exit.kind === "unstarted") return failed("spawn_failed", exit.message, 127);
  const { signal } = exit;
  return {
    exitCode: 128 + constants.signals[signal],
    failure: { reason: "signal", message: `killed by ${signal}`, signal },
  };
}

export function resultOfError(error: unknown): ActionResult {
  return failed("evaluation_failed", messageOf(error));
}

export function timedOut(whose: "step" | "run", timeoutMs: number | undefined): ActionResult {
  const limit = timeoutMs === undefined ? "" : ` of ${timeoutMs / 1000} s`;
  return failed("timeout", `killed, because the ${whose} went over its timeout${limit}`, 124);
}
