import type { Step } from "@millrace/flows/definition";
import { afterFailure } from "@millrace/flows/policies/next-try";
import { handlerKeys, noticeKey } from "@millrace/flows/side-steps";
import { evaluateText } from "@millrace/flows/values/evaluate";
import type { AttemptResult, EndResult, Hook, StepOutputs } from "@millrace/model";
import { repeatDelay, retryDelay } from "./again.ts";
import { endingOfError, timedOut } from "./ending.ts";
import { evaluatorFor } from "./side-commands.ts";
import { type Attempt, surroundingsOf, type Task } from "./task.ts";
import { type Tried, tryStep } from "./try.ts";

function notice(key: string): Hook {
  return { key, role: "notice", onWorkerLost: "rerun" };
}

/** The verdict of an attempt whose run was stopped or timed out. No policy applies to it. */
export function stoppedVerdict({ context, setup, logs }: Attempt, exitCode?: number, outputs?: StepOutputs): EndResult {
  if (context.stop.reason !== "timeout") return { kind: "end", status: "aborted", exitCode, outputs };
  const { exitCode: timeoutCode, failure } = timedOut("run", setup.flow.timeoutMs);
  return { kind: "end", status: "failed", exitCode: timeoutCode, error: failure && logs.failure(failure), outputs };
}

async function nextAttempt(
  step: Step,
  tried: Tried,
  attempt: Attempt,
): Promise<{ why: "retry" | "repeat"; delayMs: number } | undefined> {
  const { ending, task } = tried;
  // Preconditions are tested in the first try only, so one that never got past them must be the last.
  const mayRetry = ending.failure && ending.failure.reason !== "timeout" && (task || step.preconditions.length === 0);
  if (step.retry && mayRetry) {
    const evaluator = task?.evaluator ?? evaluatorFor(attempt.setup.scope, surroundingsOf(attempt));
    const delayMs = await retryDelay(step.retry, ending.exitCode, evaluator, attempt.context.claim.step.retries);
    if (delayMs !== undefined) return { why: "retry", delayMs };
  }
  // A step that cannot even be evaluated would repeat for ever.
  if (!step.repeat || !task || ending.failure?.reason === "evaluation_failed") return undefined;
  const delayMs = await repeatDelay(step.repeat, tried, task);
  return delayMs === undefined ? undefined : { why: "repeat", delayMs };
}

async function ask(
  question: NonNullable<Step["question"]>,
  { ending, outputs }: Tried,
  task: Task,
): Promise<AttemptResult> {
  const { flow, vault } = task.setup;
  const { wait } = flow.handlers;
  const hooks: Hook[] = wait ? [{ key: handlerKeys.wait, role: "handler", onWorkerLost: wait.onWorkerLost }] : [];
  if (flow.mail.on.wait) hooks.push(notice(noticeKey("wait", task.step.name)));
  const prompt = vault.mask(await evaluateText(question.prompt, task.evaluator, { keeps: "all", runs: "nothing" }));
  return { kind: "question", question: { ...question, prompt }, hooks, exitCode: ending.exitCode, outputs };
}

function endVerdict(step: Step, { ending, outputs, printedListedText }: Tried, { logs }: Attempt): EndResult {
  const { exitCode, failure, partly } = ending;
  const error = failure && logs.failure(failure);
  const fate = error ? afterFailure(step.continueOn, exitCode, printedListedText ?? false) : "succeeded";
  if (fate === "succeeded") {
    const hooks = step.mailOn.success ? [notice(noticeKey("info", step.name))] : undefined;
    return { kind: "end", status: partly ? "partially_succeeded" : "succeeded", exitCode, outputs, hooks };
  }
  const hooks = step.mailOn.failure ? [notice(noticeKey("error", step.name))] : undefined;
  return { kind: "end", status: "failed", tolerated: fate === "tolerated", exitCode, error, outputs, hooks };
}

async function judge(step: Step, tried: Tried, attempt: Attempt): Promise<AttemptResult> {
  const { ending, outputs, task } = tried;
  const next = await nextAttempt(step, tried, attempt);
  if (attempt.context.stop.aborted) return stoppedVerdict(attempt, ending.exitCode, outputs);
  if (next) {
    const error = ending.failure && attempt.logs.failure(ending.failure);
    return {
      kind: "again",
      ...next,
      status: error ? "failed" : "succeeded",
      exitCode: ending.exitCode,
      error,
      outputs,
    };
  }
  return step.question && task && !ending.failure ? ask(step.question, tried, task) : endVerdict(step, tried, attempt);
}

/** Makes one try of a step or a handler, and applies its policies. */
export async function attemptStep(step: Step, attempt: Attempt): Promise<AttemptResult> {
  const { context, halt, logs } = attempt;
  const result = await tryStep(step, attempt);
  const overTime = halt.timedOut;
  const tried = result.kind === "tried" ? result : undefined;
  if (context.stop.aborted) return stoppedVerdict(attempt, tried?.ending.exitCode, tried?.outputs);
  if (result.kind === "children") return result;
  if (result.kind === "unmet") {
    logs.note("info", `${step.name} is skipped, because a precondition is not met: ${result.why}`);
    return { kind: "end", status: "skipped", tolerated: step.continueOn.skipped };
  }
  try {
    return await judge(step, overTime ? { ...result, ending: timedOut("step", step.timeoutMs) } : result, attempt);
  } catch (error) {
    if (context.stop.aborted) return stoppedVerdict(attempt, result.ending.exitCode, result.outputs);
    return endVerdict(step, { ...result, ending: endingOfError(error) }, attempt);
  }
}
