import { mkdirSync } from "node:fs";
import type { Sink } from "@millrace/executors/executor";
import type { Copy, Step } from "@millrace/flows/definition";
import type { StepOutputs } from "@millrace/model";
import { messageOf } from "@millrace/model";
import { type Evaluator, evaluatePath } from "../values/evaluate.ts";
import { written } from "../values/value.ts";
import { runAction } from "./actions.ts";
import type { ChildrenResult } from "./children.ts";
import { LineWatch, lineTest } from "./conditions.ts";
import { type ActionResult, failed, resultOfError } from "./ending.ts";
import { evaluatorFor, unmetCondition } from "./side-commands.ts";
import { addStepFacts } from "./special-variables.ts";
import { OutputReader } from "./step-outputs.ts";
import { addStepEnv, scopeBelow } from "./step-scope.ts";
import { commandContextOf, type ResolvedStep, type YamlAttempt } from "./task.ts";

/** One try of a step, before any policy is applied. */
export interface StepTry {
  kind: "tried";
  result: ActionResult;
  outputs?: StepOutputs;
  /** Left out if it failed before its action could begin. */
  resolved?: ResolvedStep;
  /** It printed something that `continueOn` lists. */
  printedListedText?: boolean;
}

export interface UnmetPrecondition {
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
  { setup }: YamlAttempt,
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
async function resolveStep(
  step: Step,
  attempt: YamlAttempt,
  reader: OutputReader,
  watch: LineWatch | undefined,
): Promise<ResolvedStep> {
  const { context, setup, logs } = attempt;
  if (setup.fault !== undefined) throw setup.fault;
  const { claim } = context;
  const scope = await scopeBelow(setup, step, claim.step.role === "handler", attempt);
  addStepFacts(scope, setup.flow.syntax.scoped, claim, step, { ...logs.paths, output: reader.file });
  const evaluator = evaluatorFor(scope, commandContextOf(attempt), step.pasteValues);
  const stepEnv = await addStepEnv(step, evaluator);
  const dir =
    step.workingDir === undefined ? setup.workingDir : await evaluatePath(step.workingDir, setup.workingDir, evaluator);
  if (dir !== setup.workingDir) scope.set("PWD", written(dir), "ambient");
  const copies = {
    stdout: await copyPath(step.stdout, dir, attempt, evaluator),
    stderr: await copyPath(step.stderr, dir, attempt, evaluator),
  };
  const sinks: ResolvedStep["sinks"] = () => {
    const { stdout, stderr } = logs.open(copies);
    return {
      stdout: tee(stdout, reader.sink("stdout"), watch && ((data) => watch.write(data))),
      stderr: tee(stderr, reader.sink("stderr")),
    };
  };
  return { ...attempt, step, evaluator, dir, stepEnv, sinks };
}

async function withOutputs(
  result: ActionResult,
  resolved: ResolvedStep,
  reader: OutputReader,
): Promise<Pick<StepTry, "result" | "outputs">> {
  let captured: StepOutputs | undefined;
  try {
    captured = reader.captured();
    const structured = result.failure ? undefined : await reader.structured(resolved);
    return { result, outputs: structured ? { ...captured, ...structured } : captured };
  } catch (error) {
    return { result: result.failure ? result : failed("bad_output", messageOf(error)), outputs: captured };
  }
}

async function watchFor(listed: string[]): Promise<LineWatch> {
  return new LineWatch(await Promise.all(listed.map((text) => lineTest(text, "contains"))));
}

export async function tryStep(step: Step, attempt: YamlAttempt): Promise<StepTry | UnmetPrecondition | ChildrenResult> {
  const { retries, passes, collecting } = attempt.context.claim.step;
  const reader = new OutputReader(step, attempt);
  try {
    const watch = step.continueOn.output.length > 0 ? await watchFor(step.continueOn.output) : undefined;
    const resolved = await resolveStep(step, attempt, reader, watch);
    if (step.preconditions.length > 0 && retries === 0 && passes === 0 && !collecting) {
      const why = await unmetCondition(step.preconditions, step, resolved.evaluator, commandContextOf(attempt));
      if (why !== undefined) return { kind: "unmet", why };
    }
    if (step.workingDir !== undefined) mkdirSync(resolved.dir, { recursive: true });
    const result = await runAction(resolved).catch(resultOfError);
    if ("kind" in result) return result;
    return {
      kind: "tried",
      resolved,
      ...(await withOutputs(result, resolved, reader)),
      printedListedText: watch?.found(),
    };
  } catch (error) {
    return { kind: "tried", result: resultOfError(error) };
  } finally {
    reader.close();
  }
}
