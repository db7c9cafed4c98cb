import { entityTypes } from "@millrace/engine";
import {
  attemptStatuses,
  logLevels,
  protocolRunStatuses,
  protocolStepStatuses,
  runStatuses,
  stepStatuses,
} from "@millrace/model";
import { z } from "zod";
import { anyJson } from "../input.ts";
import { waitingReasons } from "../views/waiting.ts";

// These schemas describe REST responses. A member without a value is left out.

const time = z.number().describe("Milliseconds since 1970");
const times = { createdAt: time, startedAt: time.optional(), completedAt: time.optional() };
const terminationReason = z.string().optional();
const cachedFrom = z.string().optional().describe("It did not run, and has the cached result of this run");
const streamHeads = { stdout: z.string().optional(), stderr: z.string().optional() };

const waitingShape = z
  .object({
    reason: z.enum(waitingReasons),
    message: z.string(),
    until: time.optional(),
    queue: z.string().optional(),
    position: z.number().optional(),
  })
  .describe("Why it is not running");

export const stageShape = z.object({
  id: z.string(),
  name: z.string(),
  status: z.enum(protocolStepStatuses),
  final: z.boolean(),
  terminationReason,
  ...times,
});

export const runShape = z.object({
  id: z.string(),
  runId: z.string().optional().describe("The id that its starter chose"),
  flowName: z.string(),
  flowTitle: z.string().optional(),
  status: z.enum(protocolRunStatuses),
  state: z.enum(runStatuses).describe("The exact status"),
  params: z.string().optional(),
  input: anyJson.optional(),
  metadata: anyJson.optional(),
  output: anyJson.optional(),
  error: anyJson.optional(),
  name: z.string().optional(),
  description: z.string().optional(),
  trigger: z.string(),
  startedBy: z.string().optional(),
  parentRunId: z.string().optional(),
  queue: z.string().optional(),
  scheduledAt: time.optional(),
  noCache: z.boolean().optional(),
  waiting: waitingShape.optional(),
  durationMs: z.number().optional(),
  terminationReason,
  ...times,
  ...streamHeads,
});

export const stepShape = z.object({
  id: z.string(),
  runId: z.string(),
  stage: z.string(),
  stageId: z.string().optional(),
  name: z.string(),
  status: z.enum(protocolStepStatuses),
  state: z.enum(stepStatuses).describe("The exact status"),
  dependsOn: z.array(z.string()),
  maxRetries: z.number().optional(),
  retryCount: z.number(),
  env: z.record(z.string(), z.string()).optional(),
  fields: anyJson.optional(),
  output: anyJson.optional(),
  outputs: z.record(z.string(), z.string()).optional().describe("What a YAML step captured"),
  error: anyJson.optional(),
  exitCode: z.number().optional(),
  cachedFrom,
  prompt: z.string().optional().describe("What it asks of a person"),
  waiting: waitingShape.optional(),
  durationMs: z.number().optional(),
  terminationReason,
  ...times,
  ...streamHeads,
});

export const attemptShape = z.object({
  number: z.number(),
  status: z.enum(attemptStatuses),
  worker: z.string(),
  workerId: z.string(),
  exitCode: z.number().optional(),
  cachedFrom,
  error: anyJson.optional(),
  startedAt: time,
  completedAt: time.optional(),
});

export const logShape = z.object({
  id: z.string(),
  runId: z.string(),
  entityType: z.enum(entityTypes),
  entityId: z.string().optional(),
  level: z.enum(logLevels),
  message: z.string(),
  metadata: anyJson.optional(),
  createdAt: time,
});

export const pageShape = z.object({ total: z.number(), limit: z.number(), offset: z.number() });

export const errorShape = z.object({ error: z.string(), code: z.string(), details: anyJson.optional() });

export type RunBody = z.input<typeof runShape>;
export type StageBody = z.input<typeof stageShape>;
export type StepBody = z.input<typeof stepShape>;
export type LogBody = z.input<typeof logShape>;

export const wholeNumber = z
  .string()
  .regex(/^\d{1,14}$/, "must be a whole number, not negative")
  .transform(Number);

/** More than `most` counts as `most`. */
export function pageLimit(usual: number, most: number): z.ZodType<number, string | undefined> {
  const limit = wholeNumber.refine((value) => value >= 1, "must be at least 1");
  return limit.optional().transform((value = usual) => Math.min(value, most));
}

export const sortBy = z
  .enum(["createdAt", "completedAt"])
  .optional()
  .transform((key): "endedAt" | "createdAt" => (key === "completedAt" ? "endedAt" : "createdAt"));
