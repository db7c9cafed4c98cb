import { Refusal, type Runnable } from "@millrace/model";
import { advance } from "./advance.ts";
import { finishAttempts, reclaimAttempts, startAttempt } from "./attempts.ts";
import { answerStep, type Caller, markStep, patchRun, patchStep, pauseRun, resumeRun, stopRun } from "./control.ts";
import { requeue, unpin } from "./dispatch.ts";
import { Draft, NotLoaded } from "./draft.ts";
import { checkpoint } from "./folders.ts";
import { handleMessages } from "./messages.ts";
import { newRun, type RunSeed, sizeFault } from "./new-run.ts";
import { attemptEnded } from "./refusals.ts";
import { retryRun, retryStep } from "./retry.ts";
import { keysIn, noteRefusedStage, postStage } from "./stages.ts";
import type { Changes, Cluster, Inputs, Needs, RunState } from "./state.ts";

// The state machine's one entry. Nothing in this folder reads a clock, does I/O or awaits.

/** Gives a waiting run its permit. The caller has found that there is room. */
function admit({ run }: Draft): void {
  run.admitted ||= run.status === "queued";
}

function requeueSteps(draft: Draft, { stepIds }: { stepIds: string[] }): void {
  requeue(draft, draft.stepsById(stepIds));
}

const commands = {
  // Workers send these.
  start: startAttempt,
  checkpoint,
  finish: finishAttempts,
  // Operators and scripts send these.
  stop: stopRun,
  pause: pauseRun,
  resume: resumeRun,
  retry: retryRun,
  retryStep,
  mark: markStep,
  answer: answerStep,
  patchRun,
  patchStep,
  postStage,
  noteRefusedStage,
  // Maintenance sends these.
  admit,
  deliver: handleMessages,
  reclaim: reclaimAttempts,
  requeue: requeueSteps,
};

export type CommandKind = keyof typeof commands;
export type RequestOf<Kind extends CommandKind> =
  Parameters<(typeof commands)[Kind]> extends [Draft, infer Request, ...unknown[]] ? Request : object;
export type ResultOf<Kind extends CommandKind> = ReturnType<(typeof commands)[Kind]>;

export interface Command<Kind extends CommandKind> {
  kind: Kind;
  request: RequestOf<Kind>;
  caller?: Caller;
}

export interface Decision<Result> {
  /** Those of the run come first, and then those of any children that it makes. It is empty if nothing changes. */
  changes: Changes[];
  result: Result;
}

const handlers: { [Kind in CommandKind]: (draft: Draft, request: RequestOf<Kind>, caller: Caller) => ResultOf<Kind> } =
  commands;

const whole = (): Needs => ({ whole: true });

/** What each command is likely to read. If that is too little, `decide` asks for more. */
const firstNeeds: { [Kind in CommandKind]: (request: RequestOf<Kind>) => Needs } = {
  start: ({ stepId }) => ({ stepIds: [stepId] }),
  checkpoint: ({ attemptId }) => ({ attemptIds: [attemptId] }),
  finish: ({ reports }) => ({ stepIds: reports.map(({ stepId }) => stepId), lookahead: reports.length }),
  stop: whole,
  pause: whole,
  resume: whole,
  retry: whole,
  retryStep: whole,
  mark: ({ key }) => ({ stepKeys: [key] }),
  answer: ({ key }) => ({ stepKeys: [key] }),
  patchRun: () => ({}),
  patchStep: ({ key }) => ({ stepKeys: [key] }),
  postStage: ({ posted }) => ({ stages: true, stepKeys: keysIn(posted) }),
  noteRefusedStage: () => ({}),
  admit: whole,
  deliver: () => ({ messages: true }),
  reclaim: ({ attemptIds }) => ({ attemptIds }),
  requeue: ({ stepIds }) => ({ stepIds }),
};

export function needsOf<Kind extends CommandKind>({ kind, request, caller }: Command<Kind>): Needs {
  const needs = firstNeeds[kind](request);
  return caller?.attemptId ? mergeNeeds(needs, { attemptIds: [caller.attemptId] }) : needs;
}

export function mergeNeeds(first: Needs, second: Needs): Needs {
  return {
    ...first,
    ...second,
    stepIds: [...(first.stepIds ?? []), ...(second.stepIds ?? [])],
    stepKeys: [...(first.stepKeys ?? []), ...(second.stepKeys ?? [])],
    attemptIds: [...(first.attemptIds ?? []), ...(second.attemptIds ?? [])],
    lookahead: (first.lookahead ?? 0) + (second.lookahead ?? 0),
  };
}

/** Refuses a script whose attempt has been superseded. One that is being stopped may have its last word. */
function checkCaller(draft: Draft, attemptId: string): void {
  const attempt = draft.attempts.get(attemptId);
  if (attempt?.status !== "running") throw attemptEnded();
  if (attempt.runId === draft.run.id && draft.step(attempt.stepId)?.status === "pending") throw attemptEnded();
}

/** A draining worker finishes the runs that are under way, but not those that had come to a halt. */
function leaveDrainingWorker(draft: Draft): void {
  const { run, state } = draft;
  const { pin, isDraining } = state.cluster;
  if (!isDraining || run.attached || run.workerId === null || run.endedAt !== null || run.liveSteps > 0) return;
  const isHalted = run.status === "waiting" || run.status === "paused" || run.phase === "resting";
  const hasFamilyMoved = pin !== null && pin.workerId !== run.workerId;
  if (isHalted || hasFamilyMoved) unpin(draft, "its worker, which is draining");
}

/** Says what a command changes, or which further rows that depends on. It throws a Refusal if the command may not be. */
export function decide<Kind extends CommandKind>(
  state: RunState,
  { kind, request, caller = {} }: Command<Kind>,
  inputs: Inputs,
): Decision<ResultOf<Kind>> | { needs: Needs } {
  const draft = new Draft(state, inputs);
  try {
    if (caller.attemptId) checkCaller(draft, caller.attemptId);
    leaveDrainingWorker(draft);
    const result = handlers[kind](draft, request, caller);
    advance(draft);
    return { changes: draft.changes(), result };
  } catch (error) {
    if (error instanceof NotLoaded) return { needs: error.needs };
    throw error;
  }
}

export interface NewRun {
  flow: Runnable;
  seed: RunSeed;
  /** They go to the run's log, and say how its file was read. */
  warnings?: string[];
}

/** Says what recording a run writes. */
export function decideNewRun({ flow, seed, warnings = [] }: NewRun, cluster: Cluster, inputs: Inputs): Changes[] {
  const fault = sizeFault(flow, inputs.limits);
  if (fault) throw new Refusal("invalid", "LIMIT_EXCEEDED", fault);
  const draft = newRun(flow, seed, cluster, inputs);
  for (const warning of warnings) draft.log("warn", warning);
  advance(draft);
  return draft.changes();
}
