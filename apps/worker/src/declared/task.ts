import type { Sink } from "@millrace/executors/executor";
import type { Step } from "@millrace/flows/definition";
import type { Evaluator } from "@millrace/flows/values/evaluate";
import type { Stream } from "@millrace/model";
import type { RunContainers } from "./containers.ts";
import type { Halt } from "./halt.ts";
import type { AttemptLogs } from "./logs.ts";
import type { Access, Setup } from "./setup.ts";
import type { Surroundings } from "./side-commands.ts";

/** One attempt of any role, in a run that has been set up. */
export interface Attempt extends Access {
  setup: Setup;
  halt: Halt;
  logs: AttemptLogs;
  containers: RunContainers;
}

/** A step's attempt, once its variables and its folder are settled. */
export interface Task extends Attempt {
  step: Step;
  evaluator: Evaluator;
  dir: string;
  stepEnv: Record<string, string>;
  /** Opens the logs, so it is called only when there is something to run or print. */
  sinks(): Record<Stream, Sink>;
}

export function surroundingsOf({ context, setup, halt }: Attempt): Surroundings {
  return { flow: setup.flow, host: context.host, halt, cwd: setup.workingDir };
}
