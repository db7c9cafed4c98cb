import { dirname } from "node:path";
import { handlerKeys, type Step } from "@millrace/flows";
import type { Claim, Stream, Trigger } from "@millrace/model";
import { timestamp } from "../attempt-context.ts";
import { runLogPath } from "../log-paths.ts";
import type { Scope } from "../values/scope.ts";
import { runtime, written } from "../values/scope.ts";
import type { RunSetup } from "./run-setup.ts";

type Texts = Record<string, string | null | undefined>;

const triggerWords: Record<Trigger, string> = {
  api: "manual",
  cli: "manual",
  restart: "manual",
  schedule: "scheduler",
  catchup: "catchup",
  backfill: "catchup",
  parent: "subdag",
};

function addVariables(scope: Scope, texts: Texts): void {
  for (const name in texts) {
    const text = texts[name];
    if (typeof text === "string") scope.set(name, written(text), "ambient");
  }
}

/** Some of these, such as who started the run, come from outside the file. */
function addContext(scope: Scope, texts: Texts): void {
  for (const [name, text] of Object.entries(texts)) {
    if (typeof text === "string") scope.set(`context.${name}`, runtime(text), "reference");
  }
}

/** Adds the variables that are known before anything is evaluated. */
export function addRunFacts({ scope, run, flow, root, workspaceDir, artifactsDir }: RunSetup): void {
  const id = run.chosenId ?? run.id;
  const artifacts = flow.artifacts ? artifactsDir : undefined;
  const workDir = flow.workingDir.kind === "perRun" || flow.syntax.scoped ? workspaceDir : undefined;
  addVariables(scope, {
    DAG_NAME: run.flowName,
    DAG_RUN_ID: id,
    DAG_REQUEST_ID: id,
    DAG_RUN_WORK_DIR: workDir,
    DAG_RUN_ARTIFACTS_DIR: artifacts,
    MILLRACE_WORKSPACE: workspaceDir,
    MILLRACE_ARTIFACTS_DIR: artifacts,
    MILLRACE_FLOW_DIR: dirname(flow.path),
    MILLRACE_SCHEDULED_AT: timestamp(run.scheduledAt),
  });
  if (!flow.syntax.scoped) return;
  addContext(scope, {
    "dag.name": run.flowName,
    "run.id": id,
    "run.scheduled_at": timestamp(run.scheduledAt),
    "run.root_name": root.name,
    "run.root_id": root.id,
    "trigger.type": triggerWords[run.trigger],
    "trigger.actor": run.actor,
    "paths.work_dir": workDir,
    "paths.artifacts_dir": artifacts,
  });
}

export function addRunPaths({ scope, flow, logFolder, workingDir }: RunSetup): void {
  const log = runLogPath(logFolder);
  addVariables(scope, { DAG_RUN_LOG_FILE: log, DAG_SCHEDULER_LOG_PATH: log, PWD: workingDir });
  if (flow.syntax.scoped) addContext(scope, { "paths.log_file": log });
}

/** Returns the run's status as a handler or a notification sees it. */
export function statusFor({ run, step }: Claim): string {
  if (step.key === handlerKeys.wait || step.key.startsWith("waitMail")) return "waiting";
  return step.key === handlerKeys.init ? "running" : (run.outcome ?? "running");
}

export function addStepFacts(
  scope: Scope,
  scoped: boolean,
  claim: Claim,
  step: Step,
  paths: Record<Stream, string> & { output?: string },
): void {
  const status = claim.step.role === "handler" ? statusFor(claim) : undefined;
  addVariables(scope, {
    DAG_RUN_STEP_NAME: step.name,
    DAG_STEP_NAME: step.name,
    DAG_RUN_STEP_STDOUT_FILE: paths.stdout,
    DAG_STEP_LOG_PATH: paths.stdout,
    DAG_EXECUTION_LOG_PATH: paths.stdout,
    DAG_RUN_STEP_STDERR_FILE: paths.stderr,
    DAG_RUN_STATUS: status,
    DAGU_OUTPUT_FILE: paths.output,
  });
  if (!scoped) return;
  addContext(scope, {
    "run.status": status ?? "running",
    "attempt.id": claim.attemptId,
    "attempt.started_at": timestamp(claim.run.startedAt ?? claim.startedAt),
    "step.id": step.id,
    "step.name": step.name,
    "paths.step_stdout_file": paths.stdout,
    "paths.step_stderr_file": paths.stderr,
    "paths.step_output_file": paths.output,
  });
}

/** Adds the item, index and key of one iteration of a loop. */
export function addItem(scope: Scope, as: string, turn: { item: string; index: string; key?: string }): Scope {
  for (const [name, text] of Object.entries({ ...turn, [as]: turn.item })) {
    if (text !== undefined) scope.set(`foreach.${name}`, runtime(text), "reference");
  }
  return scope;
}
