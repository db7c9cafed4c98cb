import { hasEnded, isSuccess, Refusal } from "@millrace/model";
import { by, type Caller } from "./control.ts";
import type { Draft } from "./draft.ts";
import { replaceLostFolders } from "./folders.ts";
import { closeStep, effectOf, reopenStage, requireStep, resetStep, rewire, withdrawSteps } from "./graph.ts";
import { tellParent } from "./lifecycle.ts";
import { requestAdmission } from "./new-run.ts";
import { WrongRunState, wrongStepState } from "./refusals.ts";
import type { LinkedStep, Run, Stage, Step } from "./state.ts";
import { resume } from "./stop.ts";
import { allAbove, withAllBelow } from "./topology.ts";

// A retry goes on in the same run: it resets some steps, and takes the run through its phases again.

/** The worker of a one-shot command, which a run is bound to for good. */
export interface Owner {
  id: string;
  number: number;
}

export interface RunRetry {
  /** What has succeeded can be retried too. */
  evenIfSucceeded?: boolean;
  owner?: Owner;
}

export interface StepRetry extends RunRetry {
  key: string;
  /** Which of the steps below it run again too. */
  below: "none" | "unfinished" | "all";
  /** The keys of the steps that wait for a person, and of those whose child a person has rejected. */
  approvals: string[];
}

function failuresOf(stages: Stage[]): Set<string> {
  return new Set(stages.flatMap((stage) => stage.failureId ?? []));
}

function followsFrom(failures: Set<string>, { recovering }: { recovering: string[] | null }): boolean {
  return recovering?.some((id) => failures.has(id)) ?? false;
}

/** Starts the next round of a run. An ended run goes back through its queue, unless its processes still hold its place. */
function nextRound(draft: Draft): void {
  const { run } = draft;
  if (run.endedAt !== null) {
    draft.setRunStatus("queued");
    Object.assign(run, { endedAt: null, workerId: null, workerNumber: null, attached: false });
    if (run.liveSteps === 0) Object.assign(run, { admitted: false, queuedAt: draft.now });
    requestAdmission(run);
  }
  Object.assign(run, {
    round: run.round + 1,
    error: null,
    outcome: null,
    stepsOutcome: null,
    stopping: null,
    terminationReason: null,
  } satisfies Partial<Run>);
}

/** Makes again the calls that failed or were cut short, except those that were part of a recovery. */
function retryCalls(draft: Draft, failures: Set<string>, undone: Set<string>): void {
  const { run } = draft;
  const turns = new Set(draft.stepsById(run.calls).filter(({ live }) => live));
  for (const call of draft.allSteps(({ role, status }) => role === "call" && status !== "succeeded")) {
    const isOpen = !hasEnded(call.status);
    if (call.status === "running") continue;
    if (call.retired || followsFrom(isOpen ? undone : failures, call)) {
      if (isOpen) closeStep(draft, call, { status: "cancelled" });
      call.retired = true;
    } else {
      resetStep(draft, call);
      // The first release made each call a dependency of the next.
      call.dependants = [];
      turns.add(call);
    }
  }
  run.calls = Array.from(turns, ({ id }) => id);
}

/** Runs these ended steps again, with their stages and the other stages that are given. */
function rerun(draft: Draft, steps: Step[], otherStages: Stage[] = []): void {
  const { run } = draft;
  const startsOver = run.endedAt !== null || run.phase === "resting";
  const reopened = [...new Set([...otherStages, ...steps.flatMap((step) => draft.stageOf(step) ?? [])])];
  const stages = draft.allStages();
  const [failures, undone] = [failuresOf(stages), failuresOf(reopened)];
  nextRound(draft);
  for (const stage of stages) stage.retired ||= followsFrom(undone, stage);
  for (const stage of reopened) reopenStage(stage);
  for (const step of steps) resetStep(draft, step);
  retryCalls(draft, failures, undone);
  if (startsOver) {
    for (const hook of draft.allSteps(({ role }) => role !== "step" && role !== "call")) hook.retired = true;
    Object.assign(run, { phase: "opening", cursor: 0, hookId: null, nextStartAt: null, deadlineAt: null });
  } else if (run.phase === "main") rewire(draft);
}

/** The steps that a retry of the whole run would run again. The stages of a recovery are left as they are. */
function unfinishedSteps(draft: Draft): LinkedStep[] {
  const graph = draft.graph();
  const failures = failuresOf(draft.allStages());
  const counts = (step: Step): boolean => {
    const stage = draft.stageOf(step);
    return !stage || !(stage.retired || followsFrom(failures, stage));
  };
  const unfinished = graph.filter(({ status }) => ["failed", "aborted", "cancelled", "rejected"].includes(status));
  const marked = unfinished.filter(({ error }) => error?.reason === "marked");
  const below = withAllBelow(graph, draft.run.rules.keepsSucceeded ? marked : unfinished);
  return [...new Set([...unfinished, ...below])].filter(counts);
}

/** Runs again whatever did not get through. */
export function rerunUnfinished(draft: Draft): void {
  const steps = unfinishedSteps(draft);
  const stages = draft.allStages();
  const failures = failuresOf(stages);
  for (const stage of stages) stage.retired ||= followsFrom(failures, stage);
  draft.run.aloneStepId = null;
  rerun(
    draft,
    steps,
    stages.filter(({ status, retired }) => status === "failed" && !retired),
  );
}

/** A retry by an operator starts the count of automatic retries afresh. */
function takeOver(draft: Draft, { owner }: RunRetry): void {
  const loss = replaceLostFolders(draft);
  if (loss)
    throw new Refusal("conflict", "FILES_GONE", `cannot retry: ${loss}. Bring that worker back, or start a new run`);
  draft.run.retries = 0;
  if (owner) Object.assign(draft.run, { workerId: owner.id, workerNumber: owner.number, attached: true });
  tellParent(draft, "child-resumed");
}

/** Returns false if the run has succeeded and has nothing to run again. */
export function retryRun(draft: Draft, retry: RunRetry, caller: Caller): boolean {
  const { status, endedAt } = draft.run;
  if (endedAt === null) throw new WrongRunState(status, "retry", "conflict");
  if (isSuccess(status) && !retry.evenIfSucceeded) throw new WrongRunState(status, "retry");
  if (status === "succeeded" || (isSuccess(status) && unfinishedSteps(draft).length === 0)) return false;
  rerunUnfinished(draft);
  takeOver(draft, retry);
  draft.log("info", `Run retry requested${by(caller)}`);
  return true;
}

function checkRunState({ run }: Draft, { evenIfSucceeded, owner }: StepRetry): void {
  const hasEndedBadly = run.endedAt !== null && (evenIfSucceeded || !isSuccess(run.status));
  const isPausedMidway = run.status === "paused" && run.phase !== "closing" && !owner;
  if (!hasEndedBadly && !isPausedMidway) throw new WrongRunState(run.status, "retry a step");
}

function checkStepState({ key, status }: Step, { evenIfSucceeded }: StepRetry): void {
  const mayRetry = evenIfSucceeded ? hasEnded(status) : ["failed", "aborted", "rejected"].includes(status);
  if (!mayRetry) throw wrongStepState(`cannot retry step "${key}": it is ${status.replace("_", " ")}`);
}

/** Lets a step pass over its failed dependencies. That must never take it past a person's decision. */
function runAlone(draft: Draft, step: Step, { approvals }: StepRetry): void {
  const graph = draft.graph();
  const above = allAbove(graph, step.key);
  // A skip is handed down through `needs` alone.
  const needed = allAbove(
    graph.map(({ key, needs }) => ({ key, needs })),
    step.key,
  );
  const holdsBack = (other: Step): boolean =>
    effectOf(other) === "block" || (effectOf(other) === "skip" && needed.some(({ key }) => key === other.key));
  const approval = above.find((other) => approvals.includes(other.key) && holdsBack(other));
  if (approval) {
    const what = approval.status === "rejected" ? "was rejected" : "has not been approved";
    throw wrongStepState(
      `cannot retry step "${step.key}": step "${approval.key}" above it ${what}; retry that step or the whole run`,
    );
  }
  const failed = above.find((other) => hasEnded(other.status) && effectOf(other) === "block");
  if (failed)
    draft.log("warn", `Step "${step.key}" runs although its dependency "${failed.key}" did not succeed`, step);
  draft.run.aloneStepId = step.id;
}

/** The steps below a retried one that go with it. One that has yet to start always waits for the new result. */
function stepsBelow(draft: Draft, step: Step, { below, approvals }: StepRetry): LinkedStep[] {
  const graph = draft.graph();
  const goesAlong = ({ status, starts }: Step): boolean => {
    if (!hasEnded(status)) return status !== "pending" && (starts === 0 || below !== "none");
    return below === "all" || (below === "unfinished" && status !== "succeeded");
  };
  const found = new Set(withAllBelow(graph, [step]).filter((other) => other === step || goesAlong(other)));
  const withheld = graph.filter(
    (other) => approvals.includes(other.key) && effectOf(other) === "block" && !found.has(other),
  );
  for (const other of withAllBelow(graph, withheld)) if (hasEnded(other.status)) found.delete(other);
  return [...found].filter((other) => other !== step);
}

/** Runs one step again, and returns the keys of the others that go with it. */
export function retryStep(draft: Draft, retry: StepRetry, caller: Caller): string[] {
  const { run } = draft;
  const step = requireStep(draft, retry.key);
  checkRunState(draft, retry);
  if (!run.rules.strictDependencies) runAlone(draft, step, retry);
  checkStepState(step, retry);
  const others = stepsBelow(draft, step, retry);
  const ended = others.filter(({ status }) => hasEnded(status));
  const open = others.filter(({ status }) => !hasEnded(status));
  withdrawSteps(draft, open, "aborted", `retry step "${step.key}"`);
  resume(draft);
  rerun(draft, [step, ...ended]);
  takeOver(draft, retry);
  if (run.admitted) draft.setRunStatus("running");
  draft.log("info", `Step retry requested${by(caller)}`, step);
  return ended.map(({ key }) => key);
}
