import { hasEnded } from "@millrace/model";
import type { StageRow } from "../db/schema.ts";
import type { Run, Step } from "./rows.ts";

/** Adds a step, as it stands, to the counts of its run and its stage; with -1, takes it out. */
export function count(run: Run, stage: StageRow | undefined, step: Step, by: 1 | -1): void {
  const { status } = step;
  if (hasEnded(status)) {
    if (stage && status !== "succeeded") stage.failedSteps += by;
    return;
  }
  run.openSteps += by;
  if (stage) stage.openSteps += by;
  if (status === "ready") run.readySteps += by;
  else if (step.question) run.askingSteps += by;
  else if (status !== "pending") run.activeSteps += by;
  if (status === "queued") run.queuedSteps += by;
}
