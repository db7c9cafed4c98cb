import { type AttemptStatus, outcomes, type RunStatus, type StepStatus } from "@millrace/model";

// Every status that a run, a step or an attempt may go to next. The draft refuses any other change.

export type Transitions<Status extends string> = Record<Status, readonly Status[]>;

export const runTransitions: Transitions<RunStatus> = {
  queued: ["running", "paused", ...outcomes],
  running: ["paused", "waiting", ...outcomes],
  paused: ["queued", "running"],
  waiting: ["running", "paused", ...outcomes],
  // A retry queues an ended run again, and marking a step as failed fails a successful one.
  succeeded: ["queued", "failed"],
  partially_succeeded: ["queued", "failed"],
  failed: ["queued"],
  aborted: ["queued"],
  rejected: ["queued"],
};

/** A stop can end a step in any open status. */
const stopped = ["aborted", "cancelled", "failed"] as const;
/** A retry makes an ended step pending, and an operator can mark it. */
const reopened = ["pending", "succeeded", "failed"] as const;

export const stepTransitions: Transitions<StepStatus> = {
  pending: ["ready", "skipped", ...stopped],
  // A push back makes a step pending unless it is running.
  ready: ["queued", "unplaced", "delayed", "running", "pending", ...stopped],
  unplaced: ["ready", "pending", ...stopped],
  queued: ["running", "ready", "unplaced", "delayed", "pending", ...stopped],
  delayed: ["running", "ready", "queued", "unplaced", "pending", ...stopped],
  running: ["succeeded", "partially_succeeded", "skipped", "ready", "delayed", "waiting", ...stopped],
  waiting: ["ready", "succeeded", "rejected", "pending", ...stopped],
  succeeded: reopened,
  partially_succeeded: reopened,
  failed: reopened,
  aborted: reopened,
  rejected: reopened,
  skipped: reopened,
  cancelled: reopened,
};

export const attemptTransitions: Transitions<AttemptStatus> = {
  running: ["succeeded", "partially_succeeded", "failed", "skipped", "aborted", "waiting", "lost", "interrupted"],
  waiting: ["running", "succeeded", "rejected", ...stopped],
  succeeded: [],
  partially_succeeded: [],
  failed: [],
  aborted: [],
  rejected: [],
  skipped: [],
  cancelled: [],
  lost: [],
  interrupted: [],
};

export function checkTransition<Status extends string>(
  what: string,
  table: Transitions<Status>,
  from: Status,
  to: Status,
): void {
  if (from !== to && !table[from].includes(to)) throw new Error(`${what} cannot go from ${from} to ${to}`);
}
