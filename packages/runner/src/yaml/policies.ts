import type { ContinueOn, RepeatPolicy, RetryPolicy } from "@millrace/flows";
import { backoffMs } from "@millrace/model";

/** A retry policy whose references have been filled in. */
export type ResolvedRetry = Omit<RetryPolicy, "limit" | "intervalSec"> & { limit: number; intervalMs: number };

/** The wait before another try of a failed step, if it gets one. `retries` have been used so far. */
export function retryDelayMs(policy: ResolvedRetry, retries: number, exitCode: number): number | undefined {
  const covered = policy.exitCodes.length === 0 || policy.exitCodes.includes(exitCode);
  return covered && retries < policy.limit ? backoffMs(policy, retries) : undefined;
}

export interface Pass {
  /** Passes are counted from 1. */
  number: number;
  exitCode: number;
  succeeded: boolean;
  /** Left out if the policy has no condition. */
  conditionHolds?: boolean;
}

export function isLastPass(policy: RepeatPolicy, number: number): boolean {
  return policy.limit !== undefined && policy.limit > 0 && number >= policy.limit;
}

/** The wait before the pass after this one, if there is one. */
export function repeatDelayMs(policy: RepeatPolicy, pass: Pass): number | undefined {
  const byExit = policy.exitCodes.length > 0 ? policy.exitCodes.includes(pass.exitCode) : pass.succeeded;
  const goesOn = (pass.conditionHolds ?? byExit) === (policy.mode === "while");
  return goesOn && !isLastPass(policy, pass.number) ? backoffMs(policy, pass.number) : undefined;
}

/** What becomes of a failure once the retries are used up. */
export function afterFailure(
  policy: ContinueOn,
  exitCode: number,
  printedListedText: boolean,
): "failed" | "tolerated" | "succeeded" {
  if (!policy.failure && !policy.exitCodes.includes(exitCode) && !printedListedText) return "failed";
  return policy.markSuccess ? "succeeded" : "tolerated";
}
