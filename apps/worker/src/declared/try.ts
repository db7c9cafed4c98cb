import { mkdirSync } from "node:fs";
import type { Sink } from "@millrace/executors/executor";
import type { Copy, Step } from "@millrace/flows/definition";
import { LineWatch, lineTest } from "@millrace/flows/policies/lines";
import { type Evaluator, evaluatePath } from "@millrace/flows/values/evaluate";
import { written } from "@millrace/flows/values/value";
import type { StepOutputs } from "@millrace/model";
import { messageOf } from "@millrace/model";
import { perform } from "./actions.ts";
import type { ChildrenResult } from "./children.ts";
import { type Ending, endingOfError, failed } from "./ending.ts";
import { evaluatorFor, unmetCondition } from "./side-commands.ts";
import { addStepFacts } from "./special-variables.ts";
import { OutputReader } from "./step-outputs.ts";
import { addStepEnv, scopeBelow } from "./step-scope.ts";
import { type Attempt, surroundingsOf, type Task } from "./task.ts";

/** One try of a step, before any policy is applied. */
export interface Tried {
  kind: "tried";
  ending: Ending;
  outputs?: StepOutputs;
  /** Left out if it failed before its action could begin. */
  task?: Task;
  /** It printed something that `continueOn` lists. */
  printedListedText?: boolean;
}

export interface Unmet {
  kind: "unmet";
  why: string;
}

/** With nothing to add it is the log's own sink, so that a merged log stays one pipe. */
function tee(log: Sink, ...others: (Sink | undefined)[]): Sink {
  if (others.every((sink) => sink === undefined)) return log;
  return (data) => {
    log(data);
    for (const sink of others) sink?.(data);
  };
}

async function copyPath(
  copy: Copy | undefined,
  dir: string,
  { setup }: Attempt,
  evaluator: Evaluator,
): Promise<string | undefined> {
  if (copy === undefined) return undefined;
  const folder = { flow: setup.workingDir, step: dir, artifacts: setup.artifactsDir }[copy.relativeTo];
  const path = await evaluatePath(copy.path, folder, evaluator);
  if (copy.relativeTo === "artifacts" && !path.startsWith(`${folder}/`)) {
    throw new Error(`the artifact ${copy.path} would be written outside the run's artifacts; use a path below them`);
  }
  return path;
}

/** Settles a step's variables, its `env` and its paths, in that order. */
async function settle(step: Step, attempt: Attempt, reader: OutputReader, watch: LineWatch | undefined): Promise<Task> {
  const { context, setup, logs } = attempt;
  if (setup.fault !== undefined) throw setup.fault;
  const { claim } = context;
  const scope = await scopeBelow(setup, step, claim.step.role === "handler", attempt);
  addStepFacts(scope, setup.flow.syntax.scoped, claim, step, { ...logs.paths, output: reader.file });
  const evaluator = evaluatorFor(scope, surroundingsOf(attempt), step.pasteValues);
  const stepEnv = await addStepEnv(step, evaluator);
  const dir =
    step.workingDir === undefined ? setup.workingDir : await evaluatePath(step.workingDir, setup.workingDir, evaluator);
  if (dir !== setup.workingDir) scope.set("PWD", written(dir), "ambient");
  const copies = {
    stdout: await copyPath(step.stdout, dir, attempt, evaluator),
    stderr: await copyPath(step.stderr, dir, attempt, evaluator),
  };
  const sinks: Task["sinks"] = () => {
    const { stdout, stderr } = logs.open(copies);
    return {
      stdout: tee(stdout, reader.sink("stdout"), watch && ((data) => watch.write(data))),
      stderr: tee(stderr, reader.sink("stderr")),
    };
  };
  return { ...attempt, step, evaluator, dir, stepEnv, sinks };
}

async function withOutputs(
  ending: Ending,
  task: Task,
  reader: OutputReader,
): Promise<Pick<Tried, "ending" | "outputs">> {
  let captured: StepOutputs | undefined;
  try {
    captured = reader.captured();
    const structured = ending.failure ? undefined : await reader.structured(task);
    return { ending, outputs: structured ? { ...captured, ...structured } : captured };
  } catch (error) {
    return { ending: ending.failure ? ending : failed("bad_output", messageOf(error)), outputs: captured };
  }
}

async function watchFor(listed: string[]): Promise<LineWatch> {
  return new LineWatch(await Promise.all(listed.map((text) => lineTest(text, "contains"))));
}

export async function tryStep(step: Step, attempt: Attempt): Promise<Tried | Unmet | ChildrenResult> {
  const { retries, passes, collecting } = attempt.context.claim.step;
  const reader = new OutputReader(step, attempt);
  try {
    const watch = step.continueOn.output.length > 0 ? await watchFor(step.continueOn.output) : undefined;
    const task = await settle(step, attempt, reader, watch);
    if (step.preconditions.length > 0 && retries === 0 && passes === 0 && !collecting) {
      const why = await unmetCondition(step.preconditions, step, task.evaluator, surroundingsOf(attempt));
      if (why !== undefined) return { kind: "unmet", why };
    }
    if (step.workingDir !== undefined) mkdirSync(task.dir, { recursive: true });
    const ending = await perform(task).catch(endingOfError);
    if ("kind" in ending) return ending;
    return { kind: "tried", task, ...(await withOutputs(ending, task, reader)), printedListedText: watch?.found() };
  } catch (error) {
    return { kind: "tried", ending: endingOfError(error) };
  } finally {
    reader.close();
  }
}
