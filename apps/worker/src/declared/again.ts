import type { RepeatPolicy, RetryPolicy } from "@millrace/flows/definition";
import { isLastPass, repeatDelayMs, retryDelayMs } from "@millrace/flows/policies/next-try";
import { type Evaluator, evaluateText } from "@millrace/flows/values/evaluate";
import { Scope } from "@millrace/flows/values/scope";
import { runtime } from "@millrace/flows/values/value";
import { streams, UserError } from "@millrace/model";
import { Halt } from "./halt.ts";
import { evaluatorFor, unmetCondition } from "./side-commands.ts";
import { addStepResult, addVariables } from "./step-scope.ts";
import { surroundingsOf, type Task } from "./task.ts";
import type { Tried } from "./try.ts";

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
  { ending, outputs }: Tried,
  task: Task,
): Promise<boolean | undefined> {
  if (condition === undefined) return undefined;
  const { context, setup, step, logs } = task;
  const scope = new Scope(task.evaluator.scope);
  await addVariables(scope, Object.entries(outputs?.variables ?? {}), setup, task);
  if (step.id !== undefined) {
    await addStepResult(scope, { step, exitCode: ending.exitCode, outputs, above: true }, setup, task);
    for (const stream of streams) scope.set(`${step.id}.${stream}`, runtime(logs.paths[stream]), "reference");
  }
  const surroundings = { ...surroundingsOf(task), halt: new Halt(context, setup.flow.cleanUpMs) };
  return (
    (await unmetCondition([condition], step, evaluatorFor(scope, surroundings, step.pasteValues), surroundings)) ===
    undefined
  );
}

export async function repeatDelay(policy: RepeatPolicy, tried: Tried, task: Task): Promise<number | undefined> {
  const number = task.context.claim.step.passes + 1;
  if (isLastPass(policy, number)) return undefined;
  const { exitCode, failure } = tried.ending;
  return repeatDelayMs(policy, {
    number,
    exitCode,
    succeeded: !failure,
    conditionHolds: await conditionHolds(policy, tried, task),
  });
}
