import type { Labels } from "@millrace/model";
import { sha256 } from "../ids.ts";
import type { Draft } from "./draft.ts";
import type { Run, Step } from "./state.ts";

// Which workers may run a step. A job is routed by its graphile-worker task name. Each name is a lasting row in the
// queue, so none is made for a run or for one start of a worker.

/** A worker that a run could be pinned to. */
export interface Holder {
  id: string;
  number: number;
  labels: Labels;
}

/** A worker that offers a slot. */
export interface Claimant extends Holder {
  name: string;
  /** It takes only the runs that are pinned to it, because it is a one-shot command's or is draining. */
  pinnedOnly: boolean;
  /** It chooses the id of the attempt that it would make, so that a repeated request is recognised. */
  attemptId: string;
}

type Placed = Pick<Step, "selector">;

export const ANY_TASK = "millrace:any";

export function workerTask(workerNumber: number): string {
  return `millrace:seat:${workerNumber}`;
}

function labelTask(selector: Labels): string {
  const sorted = Object.entries(selector).sort(([a], [b]) => (a < b ? -1 : 1));
  return `millrace:labels:${sha256(JSON.stringify(sorted)).slice(0, 32)}`;
}

export function hasLabels(labels: Labels, selector: Labels | null): boolean {
  return Object.entries(selector ?? {}).every(([name, value]) => labels[name] === value);
}

export function nonEmpty(labels: Labels | undefined): Labels | null {
  return labels && Object.keys(labels).length > 0 ? labels : null;
}

/** Whether the step runs on its run's worker. A one-shot command runs everything itself. */
function isPinned(run: Run, step: Placed): boolean {
  return run.attached || (run.pinId !== null && step.selector === null);
}

/** Whether the step would decide which worker its run is pinned to. */
export function needsPin(run: Run, step: Placed): boolean {
  return isPinned(run, step) && run.workerId === null;
}

/** The labels that a worker needs for this step, unless the step is bound to one worker already. */
export function selectorOf(run: Run, step: Placed): Labels | null {
  return isPinned(run, step) && run.workerId !== null ? null : (step.selector ?? run.selector);
}

export function taskOf(run: Run, step: Placed): string {
  if (isPinned(run, step) && run.workerNumber !== null) return workerTask(run.workerNumber);
  const selector = selectorOf(run, step);
  return selector ? labelTask(selector) : ANY_TASK;
}

/** Workers' numbers are reused, so a job's task name proves nothing. */
export function mayClaim(claimant: Claimant, run: Run, step: Placed): boolean {
  if (isPinned(run, step) && run.workerId !== null) return run.workerId === claimant.id;
  return !claimant.pinnedOnly && hasLabels(claimant.labels, selectorOf(run, step));
}

/** Pins the run, and with it its family, to this worker. */
export function pinTo(draft: Draft, { id, number, labels }: Holder): void {
  const from = draft.state.cluster.pin?.workerId ?? null;
  Object.assign(draft.run, { workerId: id, workerNumber: number });
  if (from !== id) draft.effects.pin = { from, to: { id, number, labels } };
}

/** Pins the run to its family's worker, or to that worker after its restart. If there is neither, the claimant gets it. */
export function pinRun(draft: Draft, claimant: Claimant): void {
  const able =
    draft.state.cluster.pin?.successors.filter(
      ({ rank, labels }) => rank === 0 || hasLabels(labels, draft.run.selector),
    ) ?? [];
  const best = able.filter(({ rank }) => able.every((other) => other.rank >= rank));
  pinTo(draft, best.find(({ id }) => id === claimant.id) ?? best[0] ?? claimant);
}
