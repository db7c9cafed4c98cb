import type { Failure, Outcome } from "@millrace/model";
import type { Draft } from "./draft.ts";
import type { Stage, Step } from "./state.ts";

export interface Conclusion {
  outcome: Outcome;
  error?: Failure;
}

export const RUN_TIMEOUT: Failure = { reason: "timeout", message: "the run took longer than its timeout" };

/** The reason of a run in which nothing has failed now, but whose other steps have still to be retried. */
export const STEPS_UNFINISHED = "steps_unfinished";

export function wasStopped({ status }: Step): boolean {
  return status === "aborted" || status === "cancelled";
}

function stepFailed({ key, error }: Step): Failure {
  const message = `step "${key}" failed: ${error?.message ?? "no reason given"}`;
  return { reason: "step_failed", step: key, message, ...(error?.cause !== undefined && { cause: error.cause }) };
}

function unfinished(outcome: Outcome, { key }: Step, what: string): Conclusion {
  const message = `step "${key}" ${what}; retry the run to go on`;
  return { outcome, error: { reason: STEPS_UNFINISHED, step: key, message } };
}

/** Steps are a success only if each got through: it succeeded, was skipped, or failed in a way that its flow allows. */
function outcomeOfSteps(steps: Step[]): Conclusion {
  const rejected = steps.find(({ status }) => status === "rejected");
  if (rejected) return unfinished("rejected", rejected, "was rejected");
  const fatal = steps.find(({ status, tolerated }) => status === "failed" && !tolerated);
  if (fatal) return { outcome: "failed", error: stepFailed(fatal) };
  const blocked = steps.find(({ error }) => error?.reason === "dependency_failed");
  if (blocked) return unfinished("failed", blocked, "has not run");
  const stopped = steps.find(wasStopped);
  if (stopped) return unfinished("aborted", stopped, "has not finished");

  const tolerated = steps.find(({ status }) => status === "failed");
  if (tolerated) {
    const anySucceeded = steps.some(({ status }) => status === "succeeded");
    return { outcome: anySucceeded ? "partially_succeeded" : "failed", error: stepFailed(tolerated) };
  }
  return {
    outcome: steps.some(({ status }) => status === "partially_succeeded") ? "partially_succeeded" : "succeeded",
  };
}

/** What the ended steps of these stages come to. Where the counts say that all succeeded, no step is read. */
export function outcomeOfStages(draft: Draft, stages: Stage[]): Conclusion {
  const ids = new Set(stages.filter(({ failedSteps }) => failedSteps > 0).map(({ id }) => id));
  return outcomeOfSteps(ids.size === 0 ? [] : draft.allSteps(({ stageId }) => ids.has(stageId ?? "")));
}

/** A failed stage no longer counts once a final stage has succeeded in its recovery. */
function countedStages(draft: Draft): Stage[] {
  const stages = draft.allStages().filter(({ retired }) => !retired);
  const finals = stages.filter(({ final, status }) => final && status === "succeeded");
  const recovered = new Set(finals.flatMap(({ recovering }) => recovering));
  return stages.filter(({ failureId }) => failureId === null || !recovered.has(failureId));
}

/** What a run comes to once none of its steps is open. */
export function runOutcome(draft: Draft): Conclusion {
  const { stopping, rules } = draft.run;
  if (stopping === "stopped") return { outcome: "aborted" };
  if (stopping === "rejected") return { outcome: "rejected" };
  if (stopping === "timeout") return { outcome: "failed", error: RUN_TIMEOUT };

  const stages = countedStages(draft);
  // A flow that posts stages is told of failures by stage, so its error names the stage too.
  const failed = rules.callsFlow && stages.find(({ status }) => status === "failed");
  if (!failed) return outcomeOfStages(draft, stages);
  const message = `stage "${failed.name}" failed`;
  return { outcome: "failed", error: { reason: "stage_failed", stage: failed.name, message } };
}
