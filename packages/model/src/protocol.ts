import type { RunStatus, StageStatus, StepStatus } from "./status.ts";

// The REST API keeps to MaxQ's fewer words for statuses.

export const protocolRunStatuses = ["pending", "running", "paused", "completed", "failed"] as const;
export const protocolStepStatuses = ["pending", "running", "completed", "failed", "cancelled"] as const;
export type ProtocolRunStatus = (typeof protocolRunStatuses)[number];
export type ProtocolStepStatus = (typeof protocolStepStatuses)[number];

const runWords: Record<RunStatus, ProtocolRunStatus> = {
  queued: "pending",
  running: "running",
  paused: "paused",
  waiting: "paused",
  succeeded: "completed",
  partially_succeeded: "completed",
  failed: "failed",
  aborted: "failed",
  rejected: "failed",
};

const stepWords: Record<StepStatus, ProtocolStepStatus> = {
  pending: "pending",
  ready: "pending",
  unplaced: "pending",
  queued: "pending",
  delayed: "pending",
  running: "running",
  waiting: "running",
  succeeded: "completed",
  partially_succeeded: "completed",
  failed: "failed",
  aborted: "failed",
  rejected: "failed",
  skipped: "cancelled",
  cancelled: "cancelled",
};

export function protocolRunStatus(status: RunStatus): ProtocolRunStatus {
  return runWords[status];
}

export function protocolStepStatus(status: StepStatus | StageStatus): ProtocolStepStatus {
  return stepWords[status];
}
