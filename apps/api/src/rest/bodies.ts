import type { EntryRow, RunRow, StageRow, StepRecord } from "@millrace/engine";
import { protocolRunStatus, protocolStepStatus } from "@millrace/model";
import { wholeCharacters } from "../operations/follow-log.ts";
import type { Services } from "../services.ts";
import { runSummary, shownOutputs } from "../views/run.ts";
import type { Waiting } from "../views/waiting.ts";
import type { LogBody, RunBody, StageBody, StepBody } from "./shapes.ts";

interface Timed {
  createdAt: number;
  startedAt: number | null;
  endedAt: number | null;
  terminationReason: string | null;
}

function timesOf({
  createdAt,
  startedAt,
  endedAt,
  terminationReason,
}: Timed): Pick<StageBody, "createdAt" | "startedAt" | "completedAt" | "terminationReason"> {
  return {
    createdAt,
    startedAt: startedAt ?? undefined,
    completedAt: endedAt ?? undefined,
    terminationReason: terminationReason ?? undefined,
  };
}

function durationOf({ startedAt, endedAt }: Timed): number | undefined {
  return startedAt === null || endedAt === null ? undefined : endedAt - startedAt;
}

function shownHead(parts: Buffer[], maxBytes: number): string | undefined {
  const data = Buffer.concat(parts);
  if (data.length <= maxBytes) return data.length === 0 ? undefined : data.toString();
  const head = data.subarray(0, maxBytes);
  return `${head.subarray(0, wholeCharacters(head))}\n[truncated after ${maxBytes} bytes; the attempt's log has the rest]`;
}

type Heads = Pick<RunBody, "stdout" | "stderr">;

/** The start of the logs of some attempts, one after another. */
async function headReader({ engine, settings }: Services, attemptIds: string[]): Promise<(ids: string[]) => Heads> {
  const maxBytes = settings.api.logCaptureBytes;
  const heads = await engine.logs.heads(attemptIds, maxBytes + 1);
  return (ids) => ({
    stdout: shownHead(
      ids.flatMap((id) => heads.get(id)?.stdout ?? []),
      maxBytes,
    ),
    stderr: shownHead(
      ids.flatMap((id) => heads.get(id)?.stderr ?? []),
      maxBytes,
    ),
  });
}

export function runBody(run: RunRow): RunBody {
  return {
    id: run.id,
    runId: run.chosenId ?? undefined,
    flowName: run.flowKey,
    flowTitle: run.title ?? (run.flowName === run.flowKey ? undefined : run.flowName),
    status: protocolRunStatus(run.status),
    state: run.status,
    params: runSummary(run).givenParams || undefined,
    input: run.input ?? undefined,
    metadata: run.metadata ?? undefined,
    output: run.output ?? undefined,
    error: run.error ?? undefined,
    name: run.name ?? undefined,
    description: run.description ?? undefined,
    trigger: run.trigger,
    startedBy: run.actor ?? undefined,
    parentRunId: run.parentId ?? undefined,
    queue: run.queueLimit === null ? undefined : (run.queue ?? undefined),
    scheduledAt: run.scheduledAt ?? undefined,
    noCache: run.noCache || undefined,
    durationMs: durationOf(run),
    ...timesOf(run),
  };
}

/** Builds the bodies of runs, including what their calls to `flow.sh` printed. */
export async function runBodies(services: Services, runs: RunRow[]): Promise<RunBody[]> {
  const scriptRunIds = runs.filter(({ rules }) => rules.callsFlow).map(({ id }) => id);
  const calls = scriptRunIds.length === 0 ? [] : await services.engine.attempts.ofCalls(scriptRunIds);
  const headsOf = await headReader(
    services,
    calls.map(({ id }) => id),
  );
  return runs.map((run) => ({
    ...runBody(run),
    ...headsOf(calls.filter(({ runId }) => runId === run.id).map(({ id }) => id)),
  }));
}

export function stageBody(stage: StageRow): StageBody {
  return {
    id: stage.id,
    name: stage.name,
    status: protocolStepStatus(stage.status),
    final: stage.final,
    ...timesOf(stage),
  };
}

export function stepBody(step: StepRecord): StepBody {
  const script = step.spec?.kind === "step" ? step.spec : undefined;
  return {
    id: step.key,
    runId: step.runId,
    stage: step.stageName ?? "handlers",
    stageId: step.stageId ?? undefined,
    name: step.name,
    status: protocolStepStatus(step.status),
    state: step.status,
    dependsOn: [...step.needs, ...step.follows],
    maxRetries: script?.maxRetries,
    retryCount: Math.max(0, step.starts - 1),
    env: script?.env,
    fields: step.fields ?? undefined,
    output: step.postedOutput ?? undefined,
    outputs: step.outputs ? shownOutputs(step) : undefined,
    error: step.error ?? step.postedError ?? undefined,
    exitCode: step.exitCode ?? undefined,
    cachedFrom: step.cachedFrom ?? undefined,
    prompt: step.question?.prompt,
    durationMs: durationOf(step),
    ...timesOf(step),
  };
}

/** Builds the bodies of steps, including what their last attempts printed. */
export async function stepBodies(
  services: Services,
  steps: StepRecord[],
  waits?: Map<string, Waiting>,
): Promise<StepBody[]> {
  const lastAttempt = ({ attemptId, starts }: StepRecord): string[] =>
    attemptId !== null && starts > 0 ? [attemptId] : [];
  const headsOf = await headReader(services, steps.flatMap(lastAttempt));
  return steps.map((step) => ({
    ...stepBody(step),
    ...headsOf(lastAttempt(step)),
    ...(step.error?.reason === "dependency_failed" && {
      stderr: `Skipped: dependency failed: ${step.error.failed_step}\n`,
    }),
    waiting: waits?.get(step.id),
  }));
}

export function logBody({ entityId, metadata, ...entry }: EntryRow): LogBody {
  return { ...entry, entityId: entityId ?? undefined, metadata: metadata ?? undefined };
}
