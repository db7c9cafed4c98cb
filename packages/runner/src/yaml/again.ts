import type { RepeatPolicy, RetryPolicy } from "@millrace/flows/definition";
import { streams, UserError } from "@millrace/model";
import { type Evaluator, evaluateText } from "../values/evaluate.ts";
import { Scope } from "../values/scope.ts";
import { runtime } from "../values/value.ts";
import { StopController } from "./halt.ts";
import { isLastPass, repeatDelayMs, retryDelayMs } from "./policies.ts";
import { evaluatorFor, unmetCondition } from "./side-commands.ts";
import { addStepResult, addVariables } from "./step-scope.ts";
import { commandContextOf, type ResolvedStep } from "./task.ts";
import type { StepTry } from "./try.ts";

async function numberIn(written: string, field: string, evaluator: Evaluator): Promise<number> {
  const text = (await evaluateText(written, evaluator)).trim();
  if (/^\d+(\.\d+)?$/.test(text)) return Number(text);
  throw new UserError(`the ${field} of the retry policy must be a number, but ${written} gave "${text}"`);
}

export async function retryDelay(
  policy: RetryPolicy,
  exitCode: number,
  evaluator: Evaluator,
  retries: number,
): Promise<number | undefined> {
  const limit = await numberIn(policy.limit, "limit", evaluator);
  const intervalMs = (await numberIn(policy.intervalSec, "interval", evaluator)) * 1000;
  return retryDelayMs({ ...policy, limit, intervalMs }, retries, exitCode);
}

/** The condition sees what this pass has left, and has a halt of its own, since the pass may have timed out. */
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

export async function repeatDelay(
  policy: RepeatPolicy,
  tried: StepTry,
  resolved: ResolvedStep,
): Promise<number | undefined> {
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
