import type { AppRouter } from "@millrace/api/router";
import type { inferRouterOutputs } from "@trpc/server";

type Answers = inferRouterOutputs<AppRouter>;

export type Flow = Answers["flows"]["list"][number];
export type Outline = Answers["ui"]["outline"];
export type Problem = Flow["problems"][number];
export type FlowFile = Answers["editor"]["read"];
export type RunBrief = Answers["ui"]["recentRuns"][number];
export type RunSummary = Answers["runs"]["summary"];
export type Run = Answers["runs"]["get"];
export type Step = Run["steps"][number];
export type Attempt = Step["attempts"][number];
export type Waiting = NonNullable<Run["waiting"]>;
export type FilePage = Answers["files"]["artifacts"];
export type StoredFile = FilePage["files"][number];
export type Worker = Answers["workers"]["list"][number];
export type Schedule = Answers["schedules"]["list"][number];
export type Queue = Answers["queues"]["list"][number];
export type AuditEntry = Answers["access"]["audit"]["entries"][number];
export type Session = Answers["access"]["me"];
