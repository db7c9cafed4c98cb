import type { Limits } from "@millrace/model";
import type { Mail, Step } from "../definition.ts";
import type { BaseReading } from "./base.ts";
import type { Budget } from "./budget.ts";
import type { Detection, Dialect } from "./dialect.ts";
import type { Functions } from "./functions.ts";
import type { Report } from "./report.ts";
import type { WrittenRoot } from "./schema/root.ts";
import type { WrittenSteps } from "./schema/step.ts";
import type { Scalar } from "./tree.ts";

/** What all documents of a file share. */
export interface FileReading {
  detection: Detection;
  base: BaseReading;
  limits: Limits;
  budget: Budget;
  report: Report;
  /** It collects the `dependencies` of every step, in whichever document, loop or handler. */
  dependencies: Set<string>;
}

/** What building a step needs to know of its flow. */
export interface Scope {
  report: Report;
  limits: Limits;
  budget: Budget;
  dependencies: FileReading["dependencies"];
  /** The dialect of the file that holds the step. For a handler, that may be the base. */
  dialect: Dialect;
  /** The root has the base merged in. */
  root: WrittenRoot;
  mail: Mail;
  functions: Functions;
  /** From before Dagu 1.17. */
  isOld: boolean;
  within: "flow" | "child" | "loop" | "handler";
  /** Builds a loop's inner steps as a flow of their own, and gives the name of that part. */
  addLoop(stepName: string, steps: WrittenSteps): string;
}

/** A router's choices. */
export interface Routing {
  value: string;
  routes: [pattern: Scalar, targets: Scalar[]][];
}

/** What a step does, and what that adds to the step around it. */
export type StepAction = Pick<Step, "action"> &
  Partial<Pick<Step, "shell" | "shellPackages" | "question">> & { routing?: Routing };

export const NOTHING: StepAction = { action: { kind: "nothing" } };
