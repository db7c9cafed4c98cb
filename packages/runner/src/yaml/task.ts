import type { Sink } from "@millrace/executors/executor";
import type { Step } from "@millrace/flows/definition";
import type { Stream } from "@millrace/model";
import type { Evaluator } from "../values/evaluate.ts";
import type { RunContainers } from "./containers.ts";
import type { StopController } from "./halt.ts";
import type { StepLogs } from "./logs.ts";
import type { RunSetup, SetupAccess } from "./setup.ts";
import type { CommandContext } from "./side-commands.ts";

/** One attempt of any role, in a run that has been set up. */
export interface YamlAttempt extends SetupAccess {
  setup: RunSetup;
  stopper: StopController;
  logs: StepLogs;
  containers: RunContainers;
}

/** A step's attempt, once its variables and its folder are settled. */
export interface ResolvedStep extends YamlAttempt {
  step: Step;
  evaluator: Evaluator;
  dir: string;
  stepEnv: Record<string, string>;
  /** Opens the logs, so it is called only when there is something to run or print. */
  sinks(): Record<Stream, Sink>;
}

export function commandContextOf({ context, setup, stopper }: YamlAttempt): CommandContext {
  return { flow: setup.flow, host: context.host, stopper, cwd: setup.workingDir };
}
