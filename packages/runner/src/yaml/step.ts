import type { Step } from "@millrace/flows/definition";
import { handlerKeys, notificationKey } from "@millrace/flows/side-steps";
import type { AttemptResult, EndResult, Hook, StepOutputs } from "@millrace/model";
import { evaluateText } from "../values/evaluate.ts";
import { repeatDelay, retryDelay } from "./again.ts";
import { resultOfError, timedOut } from "./ending.ts";
import { afterFailure } from "./policies.ts";
import { evaluatorFor } from "./side-commands.ts";
import { commandContextOf, type ResolvedStep, type YamlAttempt } from "./task.ts";
import { type StepTry, tryStep } from "./try.ts";

function notification(key: string): Hook {
  return { key, role: "notice", onWorkerLost: "rerun" };
}

/** The verdict of an attempt whose run was stopped or timed out. No policy applies to it. */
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
  if (outcome.kind === "children") return outcome;
  if (outcome.kind === "unmet") {
    logs.note("info", `${step.name} is skipped, because a precondition is not met: ${outcome.why}`);
    return { kind: "end", status: "skipped", tolerated: step.continueOn.skipped };
  }
  try {
    const final = overTime ? { ...outcome, result: timedOut("step", step.timeoutMs) } : outcome;
    return await applyPolicies(step, final, attempt);
  } catch (error) {
    if (context.stop.aborted) return stoppedResult(attempt, outcome.result.exitCode, outcome.outputs);
    return endResult(step, { ...outcome, result: resultOfError(error) }, attempt);
  }
}
