export type { AuditAction, AuditEntry, AuditedCaller as Caller, AuditPage } from "./access/audit.ts";
export type { LoginRow, TokenRow } from "./access/schema.ts";
export { isNamedToken, type TokenInfo, type TokenRequest } from "./access/tokens.ts";
export type { AttemptReport, StepAddress } from "./attempts.ts";
export { loadDatabase } from "./backup/load.ts";
export { saveDatabase } from "./backup/save.ts";
export { unreachable } from "./connection/messages.ts";
export type { Finished } from "./core/attempts.ts";
export type { Answer, RunPatch } from "./core/control.ts";
export type { FolderCommit } from "./core/folders.ts";
export { type Claimant, type Holder, hasLabels } from "./core/placement.ts";
export { attemptEnded, WrongRunState } from "./core/refusals.ts";
export type { Owner, StepRetry } from "./core/retry.ts";
export type { PostedStage, ScheduledSteps } from "./core/stages.ts";
export { type Engine, openEngine } from "./engine.ts";
export { isFolderChanged } from "./files/commits.ts";
export type { StoredFolder } from "./files/folders.ts";
export type { FlowIdentity, FolderFlow } from "./flows.ts";
export { attemptIdOf, isId, newAttemptToken, newId, sha256 } from "./ids.ts";
export type { Maintenance } from "./maintenance/maintenance.ts";
export { outageMs } from "./maintenance/reaper.ts";
export type { Removal } from "./maintenance/removals.ts";
export type { Consumer } from "./queue/consumer.ts";
export type { RunRequest, Started } from "./runs.ts";
export type { Backfilled } from "./schedules/backfill.ts";
export type { DueWork, Firing, Scheduled } from "./schedules/fire.ts";
export type { NearbyRun } from "./schedules/nearby-runs.ts";
export type { Restart } from "./schedules/restarts.ts";
export type { FiringRow, ScheduleRow } from "./schedules/schema.ts";
export { connect, type Database, type DatabaseOptions } from "./store/database.ts";
export { driverError, isOutage, retryOnOutage } from "./store/errors.ts";
export type { LogChunk, LogSlice } from "./store/logs.ts";
export { completeMigrations, migrate, schemaStatus } from "./store/migrations/migrate.ts";
export type { Census, WorkerRecord } from "./store/queries/cluster.ts";
export type { LastResults } from "./store/queries/history.ts";
export type { QueuedRun } from "./store/queries/queues.ts";
export type { StepRecord } from "./store/queries/steps.ts";
export {
  type AttemptRow,
  type EntryRow,
  entityTypes,
  type FlowRow,
  type RunRow,
  type StageRow,
  type WorkerRow,
} from "./store/schema.ts";
export type { Orders } from "./workers.ts";
