import type { AttemptRow, RunRow, StageRow, StepRecord } from "@millrace/engine";
import { formatParams } from "@millrace/flows";
import { hasEnded, isJsonObject, type Json, maskSecretMarks } from "@millrace/model";
import { finalParams } from "../operations/outputs.ts";
import type { Services } from "../services.ts";
import { explainWaits, type Waiting } from "./waiting.ts";

// These views show a run with the engine's statuses, for the CLI and the UI. Times are milliseconds since 1970.

type SummaryKey =
  "id" | "chosenId" | "flowKey" | "flowName" | "name" | "status" | "trigger" | "actor" | "queue" | "admitted" | "round";
type TimeKey = "scheduledAt" | "createdAt" | "startedAt" | "endedAt";

export interface RunSummary
  extends Pick<RunRow, SummaryKey | TimeKey | "terminationReason" | "parentId" | "parentStepId"> {
  /** It rises with every change to the run. */
  version: number;
  kind: "script" | "declared";
  /** The parameters as they were given, without defaults. */
  givenParams: string;
  /** Why it failed, in a sentence. */
  error: string | null;
}

type AttemptView = Pick<
  AttemptRow,
  "id" | "number" | "status" | "workerName" | "exitCode" | "error" | "cachedFrom" | "dueAt" | "startedAt" | "endedAt"
>;

type StepKey =
  "id" | "key" | "name" | "role" | "stageName" | "status" | "exitCode" | "error" | "tolerated" | "question" | "retired";

export interface StepView
  extends Pick<
    StepRecord,
    StepKey | "cachedFrom" | "fields" | "postedOutput" | "postedError" | "startedAt" | "endedAt"
  > {
  /** Keys of the steps that it waits for. */
  needs: string[];
  outputs: Record<string, string>;
  waiting: Waiting | null;
  attempts: AttemptView[];
}

export interface RunDetail
  extends RunSummary,
    Pick<RunRow, "title" | "description" | "input" | "metadata" | "output" | "path"> {
  /** The parameters, including defaults. */
  params: string;
  waiting: Waiting | null;
  /** Which of its files are not copied, or were left behind. */
  warnings: string[];
  stages: Pick<StageRow, "id" | "name" | "status" | "final" | "startedAt" | "endedAt">[];
  steps: StepView[];
  children: RunSummary[];
}

function sentenceOf(error: Json): string | null {
  if (error === null || typeof error === "string") return error;
  return isJsonObject(error) && typeof error.message === "string" ? error.message : JSON.stringify(error);
}

export function runSummary(run: RunRow): RunSummary {
  const { id, chosenId, flowKey, flowName, name, status, trigger, actor, queue, admitted, round, terminationReason } =
    run;
  const { scheduledAt, createdAt, startedAt, endedAt, parentId, parentStepId, revision: version } = run;
  return {
    id,
    chosenId,
    flowKey,
    flowName,
    name,
    status,
    trigger,
    actor,
    queue,
    admitted,
    round,
    terminationReason,
    scheduledAt,
    createdAt,
    startedAt,
    endedAt,
    parentId,
    parentStepId,
    version,
    kind: run.rules.callsFlow ? "script" : "declared",
    givenParams: maskSecretMarks(formatParams(run.params.list)),
    error: sentenceOf(run.error),
  };
}

function attemptView({
  id,
  number,
  status,
  workerName,
  exitCode,
  error,
  cachedFrom,
  dueAt,
  startedAt,
  endedAt,
}: AttemptRow): AttemptView {
  return { id, number, status, workerName, exitCode, error, cachedFrom, dueAt, startedAt, endedAt };
}

export function shownOutputs({ outputs }: StepRecord): Record<string, string> {
  const all = Object.entries({
    ...outputs?.published,
    ...outputs?.decoded,
    ...outputs?.declared,
    ...outputs?.variables,
  });
  return Object.fromEntries(
    all.map(([name, value]) => [name, maskSecretMarks(typeof value === "string" ? value : JSON.stringify(value))]),
  );
}

function stepView(step: StepRecord, waiting: Waiting | null, attempts: AttemptView[]): StepView {
  const {
    id,
    key,
    name,
    role,
    stageName,
    status,
    exitCode,
    error,
    tolerated,
    question,
    retired,
    fields,
    startedAt,
    endedAt,
  } = step;
  return {
    id,
    key,
    name,
    role,
    stageName,
    status,
    exitCode,
    error,
    tolerated,
    question,
    retired,
    fields,
    startedAt,
    endedAt,
    needs: [...step.needs, ...step.follows],
    outputs: shownOutputs(step),
    waiting,
    attempts,
    postedOutput: step.postedOutput,
    postedError: step.postedError,
    cachedFrom: step.cachedFrom,
  };
}

/** Opening steps were added after the main ones, but come before them. */
function inRunningOrder(run: RunRow, steps: StepRecord[]): StepRecord[] {
  const { opening } = run.rules;
  const opens = (step: StepRecord): boolean => opening.some(({ key, role }) => key === step.key && role === step.role);
  return [...steps.filter(opens), ...steps.filter((step) => !opens(step))];
}

export async function runDetail(services: Services, runId: string): Promise<RunDetail> {
  const { engine } = services;
  const run = await engine.runs.get(runId);
  const [stages, steps, attempts, children, params, warnings] = await Promise.all([
    engine.stages.list(runId),
    engine.steps.list({ runId }),
    engine.attempts.list(runId),
    engine.runs.children(runId),
    finalParams(services, run),
    engine.files.warnings(run),
  ]);
  const waits = await explainWaits(
    engine,
    run,
    steps.filter(({ status }) => !hasEnded(status)),
  );
  const byStep = new Map<string, AttemptView[]>(steps.map(({ id }) => [id, []]));
  for (const attempt of attempts) byStep.get(attempt.stepId)?.push(attemptView(attempt));
  const { title, description, input, metadata, output, path } = run;
  return {
    ...runSummary(run),
    title,
    description,
    input,
    metadata,
    output,
    path,
    params,
    waiting: waits.run ?? null,
    warnings,
    stages: stages.map(({ id, name, status, final, startedAt, endedAt }) => ({
      id,
      name,
      status,
      final,
      startedAt,
      endedAt,
    })),
    steps: inRunningOrder(run, steps).map((step) =>
      stepView(step, waits.steps.get(step.id) ?? null, byStep.get(step.id) ?? []),
    ),
    children: children.map(runSummary),
  };
}
