import type { Claim, RunFacts } from "@millrace/model";
import type { AttemptRow } from "../db/schema.ts";
import { loadAttempt } from "../state/load.ts";
import type { Run, Step } from "../state/rows.ts";
import type { RunState } from "../state/run-state.ts";
import type { Taker } from "./placement.ts";

export function factsOf(run: Run): RunFacts {
  const { id, chosenId, flowKey, flowName, path, sourceHash, part, params, prepared, rootId, nonce } = run;
  const { status, outcome, trigger, actor, scheduledAt, startedAt, round } = run;
  const parent = run.parentId && {
    runId: run.parentId,
    stepKey: run.parentStepKey ?? "",
    inherited: run.inherited ?? {},
  };
  return {
    id,
    chosenId,
    flowKey,
    flowName,
    path,
    sourceHash,
    part,
    params,
    prepared,
    rootId,
    nonce,
    status,
    outcome,
    trigger,
    actor,
    scheduledAt,
    startedAt,
    round,
    parent: parent || null,
  };
}

export function claimOf(state: RunState, step: Step, attempt: AttemptRow): Claim {
  const { id, key, name, role, script, retries, passes, outputs, collecting } = step;
  return {
    attemptId: attempt.id,
    attemptNumber: attempt.number,
    startedAt: attempt.startedAt,
    waitedMs: Math.max(0, state.now - (step.dueAt ?? state.now)),
    run: factsOf(state.run),
    step: {
      id,
      key,
      name,
      role,
      script,
      retries,
      passes,
      outputs,
      collecting,
      stageName: state.stageOf(step)?.name ?? null,
    },
  };
}

function markStarted(state: RunState, step: Step): void {
  const { run, now } = state;
  if (run.status === "queued" || run.status === "waiting") run.status = "running";
  run.startedAt ??= now;
  const timeoutMs = run.rules.kind === "declared" ? run.rules.timeoutMs : undefined;
  if (timeoutMs && run.deadlineAt === null) {
    run.deadlineAt = now + timeoutMs;
    state.remind(run.id, { kind: "deadline" }, timeoutMs);
  }
  const stage = state.stageOf(step);
  if (stage?.status === "pending") Object.assign(stage, { status: "running", startedAt: now });
}

/** Gives a step to a worker. An attempt that waited for its children goes on; otherwise a new one begins. */
export async function claimStep(state: RunState, step: Step, taker: Taker): Promise<Claim> {
  const { now } = state;
  const holder = { status: "running", workerId: taker.id, workerName: taker.name } as const;
  let attempt = step.collecting ? await loadAttempt(state, step.attemptId) : undefined;
  if (attempt?.status === "waiting") Object.assign(attempt, holder, { resumedAs: taker.attemptId });
  else {
    step.attempts += 1;
    step.starts += 1;
    attempt = state.changes.attempts.add<AttemptRow>({
      id: taker.attemptId,
      runId: step.runId,
      stepId: step.id,
      number: step.attempts,
      stop: null,
      force: false,
      posts: null,
      resumedAs: null,
      exitCode: null,
      error: null,
      dueAt: step.dueAt ?? now,
      startedAt: now,
      endedAt: null,
      ...holder,
    });
  }
  state.move(step, { status: "running", attemptId: attempt.id, live: true, startedAt: step.startedAt ?? now });
  markStarted(state, step);
  return claimOf(state, step, attempt);
}
