import { mkdirSync } from "node:fs";
import type { Sink } from "@millrace/executors";
import {
  type Copy,
  handlerKeys,
  notificationKey,
  type RepeatPolicy,
  type RetryPolicy,
  type Step,
} from "@millrace/flows";
import {
  type AttemptResult,
  type EndResult,
  type Hook,
  messageOf,
  type StepOutputs,
  streams,
  UserError,
} from "@millrace/model";
import { type Evaluator, evaluatePath, evaluateText } from "../values/evaluate.ts";
import { runtime, Scope, written } from "../values/scope.ts";
import { runAction } from "./actions.ts";
import { BuildTry, checkStreamCopies } from "./build.ts";
import { CachedStep } from "./cached-step.ts";
import type { ChildrenResult } from "./children.ts";
import { LineWatch, lineTest } from "./conditions.ts";
import { evaluatorFor, unmetCondition } from "./evaluator.ts";
import { openStepFolders } from "./folders.ts";
import { afterFailure, isLastPass, repeatDelayMs, retryDelayMs } from "./policies.ts";
import {
  type ActionResult,
  commandContextOf,
  failed,
  type ResolvedStep,
  resultOfError,
  timedOut,
  type YamlAttempt,
} from "./resolved-step.ts";
import { isCleaningUp } from "./run-setup.ts";
import { addStepFacts } from "./special-variables.ts";
import { OutputReader } from "./step-outputs.ts";
import { addStepEnv, addStepResult, addVariables, mentionsOf, scopeBelow } from "./step-scope.ts";
import { StopController } from "./stop-controller.ts";

/** One try of a step, before any policy is applied. */
interface StepTry {
  kind: "tried";
  result: ActionResult;
  outputs?: StepOutputs;
  /** This is absent if the step failed before its action began. */
  resolved?: ResolvedStep;
  /** This is true if the step printed text that `continueOn` lists. */
  printedListedText?: boolean;
  cached?: CachedStep;
}

interface UnmetPrecondition {
  kind: "unmet";
  why: string;
}

/** Returns the log's own sink if there are no others, so that a merged log stays one pipe. */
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

/** Resolves a step's variables, its `env` and its paths, in that order. */
async function resolveStep(
  step: Step,
  attempt: YamlAttempt,
  reader: OutputReader,
  watch: LineWatch | undefined,
): Promise<ResolvedStep> {
  const { context, setup, logs } = attempt;
  const { claim } = context;
  if (setup.fault !== undefined) {
    if (!isCleaningUp(claim.run)) throw setup.fault;
    logs.note("warn", `${step.name} runs although some of the flow's values are missing: ${messageOf(setup.fault)}`);
  }
  const scope = await scopeBelow(setup, step, claim.step.role === "handler", attempt);
  await openStepFolders(scope, mentionsOf(step).names, setup, context);
  addStepFacts(scope, setup.flow.syntax.scoped, claim, step, { ...logs.paths, output: reader.file });
  const evaluator = evaluatorFor(scope, commandContextOf(attempt), step.pasteValues);
  const build = step.build && (await BuildTry.resolve(step, attempt, scope));
  const stepEnv = await addStepEnv(step, evaluator);
  const dir =
    step.workingDir === undefined ? setup.workingDir : await evaluatePath(step.workingDir, setup.workingDir, evaluator);
  if (dir !== setup.workingDir) scope.set("PWD", written(dir), "ambient");
  const copies = {
    stdout: await copyPath(step.stdout, dir, attempt, evaluator),
    stderr: await copyPath(step.stderr, dir, attempt, evaluator),
  };
  await checkStreamCopies([copies.stdout, copies.stderr], attempt);
  const sinks: ResolvedStep["sinks"] = () => {
    const { stdout, stderr } = logs.open(copies);
    return {
      stdout: tee(stdout, reader.sink("stdout"), watch && ((data) => watch.write(data))),
      stderr: tee(stderr, reader.sink("stderr")),
    };
  };
  return { ...attempt, step, evaluator, dir, stepEnv, build, copies, sinks };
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

async function tryStep(step: Step, attempt: YamlAttempt): Promise<StepTry | UnmetPrecondition | ChildrenResult> {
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
    await resolved.build?.begin();
    const cached = step.cache && new CachedStep(step.cache, resolved);
    const result = await (cached ? cached.run(reader.file) : runAction(resolved)).catch(resultOfError);
    if ("kind" in result) return result;
    if (cached?.reused) return { kind: "tried", resolved, result, outputs: cached.reused.outputs, cached };
    const ended = await withOutputs(result, resolved, reader);
    return {
      kind: "tried",
      resolved,
      ...(resolved.build ? await resolved.build.end(ended) : ended),
      printedListedText: watch?.found(),
      cached,
    };
  } catch (error) {
    return { kind: "tried", result: resultOfError(error) };
  } finally {
    reader.close();
  }
}

async function numberIn(written: string, field: string, evaluator: Evaluator): Promise<number> {
  const text = (await evaluateText(written, evaluator)).trim();
  if (/^\d+(\.\d+)?$/.test(text)) return Number(text);
  throw new UserError(`the ${field} of the retry policy must be a number, but ${written} gave "${text}"`);
}

async function retryDelay(
  policy: RetryPolicy,
  exitCode: number,
  evaluator: Evaluator,
  retries: number,
): Promise<number | undefined> {
  const limit = await numberIn(policy.limit, "limit", evaluator);
  const intervalMs = (await numberIn(policy.intervalSec, "interval", evaluator)) * 1000;
  return retryDelayMs({ ...policy, limit, intervalMs }, retries, exitCode);
}

/** The condition sees this pass's outputs. It has its own stop controller, since the pass may have timed out. */
async function conditionHolds(
  { condition }: RepeatPolicy,
  { result, outputs }: StepTry,
  resolved: ResolvedStep,
): Promise<boolean | undefined> {
  if (condition === undefined) return undefined;
  const { context, setup, step, logs } = resolved;
  const scope = new Scope(resolved.evaluator.scope);
  await addVariables(scope, Object.entries(outputs?.variables ?? {}), setup, resolved);
  if (step.id !== undefined) {
    await addStepResult(scope, { step, exitCode: result.exitCode, outputs, above: true }, setup, resolved);
    for (const stream of streams) scope.set(`${step.id}.${stream}`, runtime(logs.paths[stream]), "reference");
  }
  const commandContext = { ...commandContextOf(resolved), stopper: new StopController(context, setup.flow.cleanUpMs) };
  return (
    (await unmetCondition([condition], step, evaluatorFor(scope, commandContext, step.pasteValues), commandContext)) ===
    undefined
  );
}

async function repeatDelay(policy: RepeatPolicy, tried: StepTry, resolved: ResolvedStep): Promise<number | undefined> {
  const number = resolved.context.claim.step.passes + 1;
  if (isLastPass(policy, number)) return undefined;
  const { exitCode, failure } = tried.result;
  return repeatDelayMs(policy, {
    number,
    exitCode,
    succeeded: !failure,
    conditionHolds: await conditionHolds(policy, tried, resolved),
  });
}

function notification(key: string): Hook {
  return { key, role: "notice", onWorkerLost: "rerun" };
}

/** Returns the result of an attempt whose run was stopped or timed out. No policy applies to it. */
export function stoppedResult(
  { context, setup, logs }: YamlAttempt,
  exitCode?: number,
  outputs?: StepOutputs,
): EndResult {
  if (context.stop.reason !== "timeout") return { kind: "end", status: "aborted", exitCode, outputs };
  const { exitCode: timeoutCode, failure } = timedOut("run", setup.flow.timeoutMs);
  return { kind: "end", status: "failed", exitCode: timeoutCode, error: failure && logs.failure(failure), outputs };
}

async function nextAttempt(
  step: Step,
  tried: StepTry,
  attempt: YamlAttempt,
): Promise<{ why: "retry" | "repeat"; delayMs: number } | undefined> {
  const { result, resolved } = tried;
  // Preconditions are tested in the first try only, so one that never got past them must be the last.
  const mayRetry =
    result.failure && result.failure.reason !== "timeout" && (resolved || step.preconditions.length === 0);
  if (step.retry && mayRetry) {
    const evaluator = resolved?.evaluator ?? evaluatorFor(attempt.setup.scope, commandContextOf(attempt));
    const delayMs = await retryDelay(step.retry, result.exitCode, evaluator, attempt.context.claim.step.retries);
    if (delayMs !== undefined) return { why: "retry", delayMs };
  }
  // A step that cannot even be evaluated would repeat for ever.
  if (!step.repeat || !resolved || result.failure?.reason === "evaluation_failed") return undefined;
  const delayMs = await repeatDelay(step.repeat, tried, resolved);
  return delayMs === undefined ? undefined : { why: "repeat", delayMs };
}

async function ask(
  question: NonNullable<Step["question"]>,
  { result, outputs }: StepTry,
  resolved: ResolvedStep,
): Promise<AttemptResult> {
  const { flow, vault } = resolved.setup;
  const { wait } = flow.handlers;
  const hooks: Hook[] = wait ? [{ key: handlerKeys.wait, role: "handler", onWorkerLost: wait.onWorkerLost }] : [];
  if (flow.mail.on.wait) hooks.push(notification(notificationKey("wait", resolved.step.name)));
  const prompt = vault.mask(await evaluateText(question.prompt, resolved.evaluator, { keeps: "all", runs: "nothing" }));
  return { kind: "question", question: { ...question, prompt }, hooks, exitCode: result.exitCode, outputs };
}

function endResult(step: Step, { result, outputs, printedListedText }: StepTry, { logs }: YamlAttempt): EndResult {
  const { exitCode, failure, partly } = result;
  const error = failure && logs.failure(failure);
  const fate = error ? afterFailure(step.continueOn, exitCode, printedListedText ?? false) : "succeeded";
  if (fate === "succeeded") {
    const hooks = step.mailOn.success ? [notification(notificationKey("info", step.name))] : undefined;
    return { kind: "end", status: partly ? "partially_succeeded" : "succeeded", exitCode, outputs, hooks };
  }
  const hooks = step.mailOn.failure ? [notification(notificationKey("error", step.name))] : undefined;
  return { kind: "end", status: "failed", tolerated: fate === "tolerated", exitCode, error, outputs, hooks };
}

async function applyPolicies(step: Step, tried: StepTry, attempt: YamlAttempt): Promise<AttemptResult> {
  const { result, outputs, resolved } = tried;
  const next = await nextAttempt(step, tried, attempt);
  if (attempt.context.stop.aborted) return stoppedResult(attempt, result.exitCode, outputs);
  if (next) {
    const error = result.failure && attempt.logs.failure(result.failure);
    return {
      kind: "again",
      ...next,
      status: error ? "failed" : "succeeded",
      exitCode: result.exitCode,
      error,
      outputs,
    };
  }
  return step.question && resolved && !result.failure
    ? ask(step.question, tried, resolved)
    : endResult(step, tried, attempt);
}

/** Makes one try of a step or a handler, and applies its policies. */
export async function attemptStep(step: Step, attempt: YamlAttempt): Promise<AttemptResult> {
  const { context, stopper, logs } = attempt;
  const outcome = await tryStep(step, attempt);
  const overTime = stopper.timedOut;
  const tried = outcome.kind === "tried" ? outcome : undefined;
  if (context.stop.aborted) return stoppedResult(attempt, tried?.result.exitCode, tried?.outputs);
  if (outcome.kind === "children" || outcome.kind === "wait") return outcome;
  if (outcome.kind === "unmet") {
    logs.note("info", `${step.name} is skipped, because a precondition is not met: ${outcome.why}`);
    return { kind: "end", status: "skipped", tolerated: step.continueOn.skipped };
  }
  try {
    const final = overTime ? { ...outcome, result: timedOut("step", step.timeoutMs) } : outcome;
    const result = await applyPolicies(step, final, attempt);
    // A failure that `mark_success` turns into a success is not to be cached.
    return final.cached && !final.result.failure ? await final.cached.conclude(result) : result;
  } catch (error) {
    if (context.stop.aborted) return stoppedResult(attempt, outcome.result.exitCode, outcome.outputs);
    return endResult(step, { ...outcome, result: resultOfError(error) }, attempt);
  }
}
