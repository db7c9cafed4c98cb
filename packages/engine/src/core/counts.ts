import { hasEnded, type Labels } from "@millrace/model";
import type { Run, Stage, Step } from "./state.ts";

// A run and its stages count their steps, so that finishing a step never has to scan the graph.

/** The steps of a run that ask for the same labels share a lane. A busy lane holds up no other. */
export function laneOf({ selector }: { selector: Labels | null }): string {
  return selector === null ? "" : JSON.stringify(selector);
}

export function selectorOfLane(lane: string): Labels | null {
  return lane === "" ? null : JSON.parse(lane);
}

function countInLane(run: Run, step: Step, kind: "ready" | "queued", by: number): void {
  const name = laneOf(step);
  const { [name]: lane = { ready: 0, queued: 0 }, ...others } = run.lanes;
  const counted = { ...lane, [kind]: lane[kind] + by };
  run.lanes = counted.ready + counted.queued === 0 ? others : { ...run.lanes, [name]: counted };
}

/** Adds a step, as it stands, to the counts of its run and its stage. With -1 it takes the step out. */
export function count(run: Run, stage: Stage | undefined, step: Step, by: 1 | -1): void {
  const { status } = step;
  if (step.live) run.liveSteps += by;
  if (hasEnded(status)) {
    if (stage && status !== "succeeded") stage.failedSteps += by;
    return;
  }
  run.openSteps += by;
  if (stage) stage.openSteps += by;
  if (status === "ready") {
    run.readySteps += by;
    countInLane(run, step, "ready", by);
  } else if (step.question) run.askingSteps += by;
  else if (status !== "pending") run.activeSteps += by;
  if (status === "queued" || status === "unplaced") {
    run.queuedSteps += by;
    countInLane(run, step, "queued", by);
  }
}
