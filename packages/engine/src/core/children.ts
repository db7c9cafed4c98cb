import { type AttemptResult, type ChildRequest, isSuccess } from "@millrace/model";
import type { Children, Message, RunRow } from "../store/schema.ts";
import { type Draft, NotLoaded } from "./draft.ts";
import { endStep, makeReady } from "./graph.ts";
import { newRun } from "./new-run.ts";
import { nonEmpty } from "./placement.ts";
import type { Attempt, ChildSummary, Step } from "./state.ts";
import { stopChildren, stoppedEnding } from "./stop.ts";

// The parent's side of child runs. A parent and a child never change each other's rows: they send messages.

/** One decision makes children until it has made this many rows, and leaves the rest to the next. */
const ROWS_AT_ONCE = 1000;

/** What a child is given, without what differs from worker to worker: its folder, and how paths into workspaces begin. */
function givenTo({ params, inherited }: Pick<ChildSummary, "params" | "inherited">, keys: string[]): string {
  const values = keys.filter((key) => key !== "dir" && key !== "runsRoot").map((key) => inherited?.[key]);
  const text = JSON.stringify([params.list, values]);
  return typeof inherited?.runsRoot === "string" ? text.replaceAll(inherited.runsRoot, "") : text;
}

/** Whether the request would make this child again. */
function isMadeBy(child: ChildSummary, request: ChildRequest | undefined): boolean {
  const keys = Object.keys(child.inherited ?? {});
  return request?.flow.flowName === child.flowName && givenTo(child, keys) === givenTo(request, keys);
}

/** The children of the step's earlier tries, if they are the ones that it asks for now. Otherwise it starts afresh. */
function earlierChildren(draft: Draft, step: Step, requests: ChildRequest[]): ChildSummary[] {
  if (step.attempts === 1) return [];
  if (!draft.state.loaded.children) throw new NotLoaded({ children: true });
  const earlier = draft.state.children.filter(({ parentStepId }) => parentStepId === step.id);
  if (earlier.every((child, index) => isMadeBy(child, requests[index]))) return earlier;
  step.batch += 1;
  return [];
}

/** Makes the step wait for its children. `startChildren` then starts them as their turns come. */
export function awaitChildren(
  draft: Draft,
  step: Step,
  attempt: Attempt,
  { children: requests, maxConcurrent, timeoutMs }: Extract<AttemptResult, { kind: "children" }>,
): void {
  const earlier = earlierChildren(draft, step, requests);
  const due = earlier.filter(({ status }) => !isSuccess(status)).map(({ id }) => id);
  const children: Children = { running: [], due, resumes: true, maxConcurrent };
  if (earlier.length < requests.length) {
    draft.effects.childRequests.set(attempt.id, requests);
    children.unmade = { from: earlier.length, count: requests.length - earlier.length };
  }
  draft.updateStep(step, { status: "waiting", children });
  if (timeoutMs) {
    const timer: Message = { kind: "step-deadline", stepId: step.id, attemptId: attempt.id };
    draft.send(draft.run.id, timer, attempt.startedAt + timeoutMs);
  }
}

function begin(draft: Draft, childId: string, resumes: boolean): void {
  const { workerId, workerNumber, attached } = draft.run;
  draft.send(childId, { kind: "begin", resumes, workerId, workerNumber, attached });
}

/** Makes the step wait for children that were retried. One that has ended again by now says so. */
export function awaitRetriedChildren(draft: Draft, step: Step, running: string[]): void {
  const stopped = step.error?.reason === "timeout" ? "timeout" : undefined;
  const children: Children = { running, due: [], resumes: false, maxConcurrent: running.length, stopped };
  draft.updateStep(step, { status: "waiting", collecting: false, children });
  for (const id of running) begin(draft, id, false);
  if (stopped) stopChildren(draft, step, stopped, false);
}

/** A child is pinned with its parent, unless either of them asks for something else. */
function placementOf({ run }: Draft, step: Step, { flow }: ChildRequest): Partial<RunRow> {
  const { rules } = flow.plan;
  const own = step.selector ?? nonEmpty(rules.selector);
  const selector = own ?? run.selector;
  const isTogether = run.pinId !== null && own === null && rules.placement === "together";
  if (!run.attached && !isTogether) return { selector };
  return { selector, pinId: run.pinId, workerId: run.workerId, workerNumber: run.workerNumber, attached: run.attached };
}

/** A child has no queue, so it shares its ancestor's permit and cannot wait behind it. */
function makeChild(draft: Draft, step: Step, request: ChildRequest, childIndex: number): Draft {
  const { run, inputs } = draft;
  const seed = {
    id: inputs.newId(),
    flowId: request.flow.flowName,
    params: request.params,
    inherited: request.inherited,
    trigger: "parent" as const,
    actor: run.actor,
    scheduledAt: run.scheduledAt,
    // A step that is to do its work anew would do none if its children's steps were hits.
    noCache: run.noCache || (step.batch > 0 && step.attempts > 1),
    nonce: run.nonce,
    rootId: run.rootId,
    parentId: run.id,
    parentStepId: step.id,
    parentStepKey: step.key,
    batch: step.batch,
    childIndex,
    depth: run.depth + 1,
    ...placementOf(draft, step, request),
  };
  const child = newRun(request.flow, seed, draft.state.cluster, { ...inputs, now: draft.now });
  draft.children.push(child);
  return child;
}

function mayMakeMore({ children }: Draft): boolean {
  return children.reduce((rows, { run }) => rows + 10 + run.stepCount, 0) < ROWS_AT_ONCE;
}

/** Fills the step's free places: first with children that exist, and then with new ones. */
function fillPlaces(draft: Draft, step: Step, children: Children): Children {
  const places = children.maxConcurrent - children.running.length;
  if (places <= 0 || (children.due.length === 0 && !children.unmade)) return children;
  const begun = children.due.slice(0, places);
  for (const id of begun) begin(draft, id, children.resumes);
  const running = [...children.running, ...begun];

  let { from, count } = children.unmade ?? { from: 0, count: 0 };
  const listId = step.attemptId ?? "";
  for (; count > 0 && running.length < children.maxConcurrent && mayMakeMore(draft); from += 1, count -= 1) {
    const request = draft.childRequests(listId)[from];
    if (request) running.push(makeChild(draft, step, request, from).run.id);
  }
  if (count === 0 && children.unmade) draft.effects.childRequests.set(listId, null);
  if (count > 0 && running.length < children.maxConcurrent) draft.send(draft.run.id, { kind: "wake", stepId: step.id });
  return { ...children, running, due: children.due.slice(places), unmade: count > 0 ? { from, count } : undefined };
}

/** The step's attempt goes on, to read its children's results. */
function collect(draft: Draft, step: Step, { stopped }: Children): void {
  if (stopped === "run") {
    endStep(draft, step, stoppedEnding(draft));
    return;
  }
  const error = stopped === "timeout" ? { reason: "timeout", message: "it took longer than its timeout" } : null;
  Object.assign(step, { children: null, collecting: true, error });
  makeReady(draft, step);
}

/** Starts the children whose turn has come, and returns those that it made. */
export function startChildren(draft: Draft): Draft[] {
  const madeBefore = draft.children.length;
  for (const step of draft.steps.filter(({ children }) => children !== null)) {
    if (step.children && draft.run.status !== "paused") step.children = fillPlaces(draft, step, step.children);
    const { children } = step;
    if (children?.running.length === 0 && children.due.length === 0 && !children.unmade) collect(draft, step, children);
  }
  return draft.children.slice(madeBefore);
}

export function childEnded(step: Step, childId: string): void {
  if (!step.children?.running.includes(childId)) return;
  step.children = { ...step.children, running: step.children.running.filter((id) => id !== childId) };
}

/** An operator has retried a child, so its step waits for the new result. */
export function childResumed(draft: Draft, step: Step, childId: string): void {
  const { children } = step;
  if (!children || children.running.includes(childId)) return;
  const due = children.due.filter((id) => id !== childId);
  step.children = { ...children, running: [...children.running, childId], due };
  if (children.stopped) draft.send(childId, { kind: "stop", force: false });
}

export function stepTimedOut(draft: Draft, step: Step): void {
  if (!step.children || step.children.stopped) return;
  draft.log("error", `Step "${step.name}" took longer than its timeout, so its children are stopped`, step);
  stopChildren(draft, step, "timeout", false);
}
