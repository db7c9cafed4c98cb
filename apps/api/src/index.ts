export { recordAudit } from "./access/audit.ts";
export type { ListenerSecurity } from "./access/listener.ts";
export { findFlow, requireValid, type ValidFlow } from "./operations/flows.ts";
export { runRequestFor, type StartOptions, startAgain, startRun } from "./operations/start.ts";
export type { Services } from "./services.ts";
export type { Topic } from "./topics.ts";
export type { QueueView } from "./views/queues.ts";
export { type RunDetail, type RunSummary, runSummary, type StepView } from "./views/run.ts";
export type { ScheduleView } from "./views/schedules.ts";
