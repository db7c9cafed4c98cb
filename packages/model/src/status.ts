/** How a run ended. */
export const outcomes = ["succeeded", "partially_succeeded", "failed", "aborted", "rejected"] as const;
export type Outcome = (typeof outcomes)[number];

/** `queued`: nothing has started yet. `waiting`: for a person. */
export const activeRunStatuses = ["queued", "running", "paused", "waiting"] as const;
export const runStatuses = [...activeRunStatuses, ...outcomes] as const;
export type RunStatus = (typeof runStatuses)[number];

export const stageStatuses = ["pending", "running", "succeeded", "failed"] as const;
export type StageStatus = (typeof stageStatuses)[number];

export const openStepStatuses = [
  /** It waits for its dependencies. */
  "pending",
  /** It could start, but its run is paused or at its limit of steps. */
  "ready",
  /** No live worker has its labels. */
  "unplaced",
  /** It has a job in the queue and waits for a slot. */
  "queued",
  /** It has a job for a later time: a retry or a repeat. */
  "delayed",
  "running",
  /** It waits for child runs or for a person, and holds no slot. */
  "waiting",
] as const;

/** `cancelled`: its run ended or was stopped before it could finish. */
export const endedStepStatuses = [...outcomes, "skipped", "cancelled"] as const;
export type EndedStepStatus = (typeof endedStepStatuses)[number];
export const stepStatuses = [...openStepStatuses, ...endedStepStatuses] as const;
export type StepStatus = (typeof stepStatuses)[number];

/** `lost`: its worker died. `interrupted`: its worker handed it back, which uses up no budget. */
export const attemptStatuses = ["running", "waiting", "lost", "interrupted", ...endedStepStatuses] as const;
export type AttemptStatus = (typeof attemptStatuses)[number];

/** Whatever runs user code is a step; its role says why it runs. A `call` is one run of `flow.sh`. */
export type StepRole = "step" | "call" | "prepare" | "handler" | "cleanup" | "notice";

export const streams = ["stdout", "stderr"] as const;
export type Stream = (typeof streams)[number];

export const logLevels = ["debug", "info", "warn", "error"] as const;
export type LogLevel = (typeof logLevels)[number];

export function isOutcome(status: string): status is Outcome {
  return outcomes.some((outcome) => outcome === status);
}

export function hasEnded(status: StepStatus): status is EndedStepStatus {
  return endedStepStatuses.some((ended) => ended === status);
}

export function isSuccess(status: string): boolean {
  return status === "succeeded" || status === "partially_succeeded";
}
