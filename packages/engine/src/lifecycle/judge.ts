import type { Failure, Outcome } from "@millrace/model";
import { loadGraph, loadStages, loadUnsuccessful } from "../state/load.ts";
import type { Step } from "../state/rows.ts";
import type { RunState } from "../state/run-state.ts";

function stepFailed({ key, error }: Step): Failure {
  const message = `step "${key}" failed: ${error?.message ?? "no reason given"}`;
  return { reason: "step_failed", step: key, message, ...(error?.cause !== undefined && { cause: error.cause }) };
}

/** What the main stage of a declared flow came to. */
export async function judgeSteps(state: RunState): Promise<{ outcome: Outcome; error?: Failure }> {
  const { stopping } = state.run;
  if (stopping === "stopped") return { outcome: "aborted" };
  if (stopping === "rejected") return { outcome: "rejected" };
  if (stopping === "timeout") {
    return { outcome: "failed", error: { reason: "timeout", message: "the run took longer than its timeout" } };
  }

  if ((await loadStages(state)).every((stage) => stage.failedSteps === 0)) return { outcome: "succeeded" };
  const unsuccessful = await loadUnsuccessful(state);
  const failed = unsuccessful.filter((step) => step.status === "failed");
  const fatal = failed.find((step) => !step.tolerated);
  if (fatal) return { outcome: "failed", error: stepFailed(fatal) };

  const [tolerated] = failed;
  if (tolerated) {
    const anySucceeded = (await loadGraph(state)).some((step) => step.status === "succeeded");
    return { outcome: anySucceeded ? "partially_succeeded" : "failed", error: stepFailed(tolerated) };
  }
  return { outcome: unsuccessful.length > 0 ? "partially_succeeded" : "succeeded" };
}
