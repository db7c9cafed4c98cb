import { type ChildRequest, hasEnded, type LogLevel, type RunStatus, type StepRole } from "@millrace/model";
import type { Message } from "../store/schema.ts";
import { count, laneOf } from "./counts.ts";
import { differs, Rows } from "./rows.ts";
import type {
  Attempt,
  Changes,
  Inputs,
  LinkedStep,
  Needs,
  Permit,
  Run,
  RunEvent,
  RunState,
  Stage,
  Step,
} from "./state.ts";
import { attemptTransitions, checkTransition, runTransitions, stepTransitions } from "./transitions.ts";

/** Ends a decision that needs rows which were not loaded. It is made again with them. */
export class NotLoaded extends Error {
  readonly needs: Needs;

  constructor(needs: Needs) {
    super("the decision needs more rows");
    this.needs = needs;
  }
}

type Effects = Omit<Changes, "run" | "stages" | "steps" | "removedStepIds" | "attempts" | "events" | "permit">;

const byNumber = (a: { number: number }, b: { number: number }): number => a.number - b.number;

function isLinked(step: Step): step is LinkedStep {
  return step.needs !== undefined;
}

/** A run needs its place in its queue until it has ended and its last process has too. */
export function permitOf(run: Run | undefined): Permit | null {
  if (!run || run.queue === null || (run.endedAt !== null && run.liveSteps === 0)) return null;
  return { name: queuePermit(run.queue), capacity: run.queueLimit, requestedAt: run.queuedAt, granted: run.admitted };
}

export function queuePermit(queue: string): string {
  return `queue:${queue}`;
}

function eventsOf({ run, steps, attempts }: Pick<Changes, "run" | "steps" | "attempts">): RunEvent[] {
  const events: RunEvent[] = [];
  for (const { before, after } of attempts) {
    if (after.status !== before?.status) events.push({ type: "attempt", id: after.id, status: after.status });
  }
  for (const { before, after } of steps) {
    const { key, role, status } = after;
    const isNews = status !== before?.status && (hasEnded(status) || status === "waiting");
    if (isNews) events.push({ type: "step", key, role, status });
  }
  if (run.after.status !== run.before?.status) events.push({ type: "run", status: run.after.status });
  return events;
}

/** A run while a decision changes it. Reading a row that was not loaded throws `NotLoaded`. */
export class Draft {
  readonly state: RunState;
  readonly inputs: Inputs;
  readonly now: number;
  readonly run: Run;
  readonly stages: Rows<Stage>;
  readonly steps: Rows<Step>;
  readonly attempts: Rows<Attempt>;
  /** The child runs that this decision makes. */
  readonly children: Draft[] = [];
  readonly effects: Effects = {
    entries: [],
    jobs: [],
    messages: [],
    handledMessageIds: [],
    childRequests: new Map(),
    selectors: new Map(),
    folders: [],
    cacheEntries: [],
    workerIds: new Set(),
  };

  constructor(state: RunState, inputs: Inputs) {
    this.state = state;
    this.inputs = inputs;
    // The times of one run never go back, whatever the clock does.
    this.now = Math.max(inputs.now, state.run.changedAt);
    this.run = { ...state.run };
    this.stages = new Rows(state.stages);
    this.steps = new Rows(state.steps);
    this.attempts = new Rows(state.attempts);
  }

  /** A step that a later lap of its stage has removed is left out. */
  stepsById(ids: string[]): Step[] {
    const { whole, stepIds } = this.state.loaded;
    const missing = whole ? [] : ids.filter((id) => !this.steps.get(id) && !stepIds?.includes(id));
    if (missing.length > 0) throw new NotLoaded({ stepIds: missing });
    return ids.flatMap((id) => this.steps.get(id) ?? []);
  }

  step(id: string | null | undefined): Step | undefined {
    return id ? this.stepsById([id])[0] : undefined;
  }

  /** Each comes with its dependants. A key is unique among the steps of one role. */
  stepsByKey(keys: string[], role: StepRole = "step"): Step[] {
    const wanted = new Set(keys);
    const steps = this.steps.filter((step) => step.role === role && wanted.has(step.key));
    const { whole, stepKeys } = this.state.loaded;
    const known = new Set([...(stepKeys ?? []), ...steps.flatMap((step) => (step.dependants ? step.key : []))]);
    if (!whole && keys.some((key) => !known.has(key))) throw new NotLoaded({ stepKeys: keys });
    return steps;
  }

  /** Its cost grows with the graph, so it has no place in finishing a step. */
  allSteps(test: (step: Step) => boolean): LinkedStep[] {
    if (!this.state.loaded.whole) throw new NotLoaded({ whole: true });
    return this.steps.filter(test).filter(isLinked).sort(byNumber);
  }

  /** The flow's own steps, without calls and hooks. */
  graph(): LinkedStep[] {
    return this.allSteps((step) => step.role === "step");
  }

  dependantsOf({ id, dependants }: Step): Step[] {
    if (dependants === undefined) throw new NotLoaded({ stepIds: [id] });
    return this.stepsById(dependants);
  }

  /** The first `most` ready steps of a lane. */
  readySteps(lane: string, most: number): Step[] {
    const wanted = Math.min(most, this.run.lanes[lane]?.ready ?? 0);
    if (wanted <= 0) return [];
    const ready = this.steps.filter((step) => step.status === "ready" && laneOf(step) === lane);
    if (ready.length < wanted) throw new NotLoaded({ lookahead: wanted });
    return ready.sort(byNumber).slice(0, wanted);
  }

  allStages(): Stage[] {
    if (this.stages.size < this.run.stageCount) throw new NotLoaded({ stages: true });
    return this.stages.filter(() => true).sort(byNumber);
  }

  stageOf(step: Step): Stage | undefined {
    return step.stageId === null ? undefined : this.stages.get(step.stageId);
  }

  /** A step's latest attempt, if that has not ended. */
  openAttemptOf(step: Step): Attempt | undefined {
    const attempt = step.attemptId === null ? undefined : this.attempts.get(step.attemptId);
    return attempt?.endedAt === null ? attempt : undefined;
  }

  childRequests(attemptId: string): ChildRequest[] {
    const requests = this.effects.childRequests.get(attemptId) ?? this.state.childRequests.get(attemptId);
    if (!requests) throw new NotLoaded({ childRequests: true });
    return requests;
  }

  setRunStatus(status: RunStatus): void {
    checkTransition("a run", runTransitions, this.run.status, status);
    this.run.status = status;
  }

  /** The only way to change a step's `status`, `question` or `live`, because the counts follow them. */
  updateStep(step: Step, change: Partial<Step>): void {
    checkTransition("a step", stepTransitions, step.status, change.status ?? step.status);
    const stage = this.stageOf(step);
    count(this.run, stage, step, -1);
    Object.assign(step, change);
    count(this.run, stage, step, 1);
  }

  updateAttempt(attempt: Attempt, change: Pick<Attempt, "status"> & Partial<Attempt>): void {
    checkTransition("an attempt", attemptTransitions, attempt.status, change.status);
    const isOpen = change.status === "running" || change.status === "waiting";
    Object.assign(attempt, change, { endedAt: isOpen ? null : this.now });
  }

  /** Adds an entry to the run's log. */
  log(level: LogLevel, message: string, step?: Step): void {
    this.effects.entries.push({
      id: this.inputs.newId(),
      runId: this.run.id,
      entityType: step ? "step" : "run",
      entityId: step?.key ?? this.run.id,
      level,
      message,
      metadata: null,
      createdAt: this.now,
    });
  }

  /** Sends a message to another run or, as a timer, to this one. */
  send(runId: string, body: Message, dueAt: number = this.now): void {
    this.effects.messages.push({ id: this.inputs.newId(), runId, body, dueAt });
  }

  /** What there is to write, with this run's changes first. It is empty if nothing has changed. Call it once. */
  changes(): Changes[] {
    const { run, effects } = this;
    const before = run.revision === 0 ? undefined : this.state.run;
    const [stages, steps, attempts] = [this.stages.changes(), this.steps.changes(), this.attempts.changes()];
    const lists = [
      stages,
      steps,
      attempts,
      effects.entries,
      effects.jobs,
      effects.messages,
      effects.handledMessageIds,
      effects.folders,
    ];
    if (before && !differs(before, run) && lists.every((list) => list.length === 0)) return [];

    run.revision += 1;
    run.changedAt = this.now;
    const change = { before, after: run };
    const [permit, heldPermit] = [permitOf(run), permitOf(before)];
    const isSamePermit = permit && heldPermit ? !differs(permit, heldPermit) : permit === heldPermit;
    const own: Changes = {
      run: change,
      stages,
      steps,
      removedStepIds: [...this.steps.removedIds],
      attempts,
      events: eventsOf({ run: change, steps, attempts }),
      permit: isSamePermit ? undefined : permit,
      ...effects,
    };
    return [own, ...this.children.flatMap((child) => child.changes())];
  }
}
