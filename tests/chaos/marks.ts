import type { Plan, Task } from "./flows.ts";

export interface Accepted {
  id: string;
  plan: Plan;
}

/** One execution of a step's script. Its places are line numbers in the file of marks. */
export interface Try {
  id: string;
  begin: number;
  last: number;
  ended: boolean;
}

/** The tries of each `RUN TASK`, in the order in which they began. */
export type Tries = Map<string, Try[]>;

export function readMarks(text: string): Tries {
  const all: Tries = new Map();
  for (const [place, line] of text.trimEnd().split("\n").entries()) {
    const [event, run, task, id = ""] = line.split(" ");
    const tries = all.get(`${run} ${task}`) ?? [];
    all.set(`${run} ${task}`, tries);
    if (event === "begin") tries.push({ id, begin: place, last: place, ended: false });
    else Object.assign(tries.findLast((each) => each.id === id) ?? {}, { last: place, ended: event === "end" });
  }
  return all;
}

export function overlap(tries: Try[]): boolean {
  return tries.some((next, index) => tries.slice(0, index).some(({ last }) => last > next.begin));
}

/** Actions that may run a step again after it has succeeded, or change its result. */
const REDOING = ["push-back", "retry-step", "force-step", "mark-succeeded", "mark-failed"] as const;
/** Actions that may start a step again. `force-step` retries a step whose dependencies have not all succeeded. */
const RESTARTING = ["retry", "retry-child", "push-back", "retry-step", "force-step"] as const;

export type ActionKind =
  | (typeof REDOING)[number]
  | (typeof RESTARTING)[number]
  | "abort"
  | "abort-child"
  | "pause"
  | "resume"
  | "approve"
  | "reject";

/** An operator's request. It took effect between its two places in the file of marks, if at all. */
export interface Action {
  kind: string;
  step: string;
  sent: number;
  /** Infinite if no clear answer came, since the request may then take effect at any later time. */
  answered: number;
  accepted: boolean;
}

/** An action is marked like a try of the task `operator`, with the id `KIND:STEP:NUMBER`. */
export function actionsOf(all: Tries, runId: string): Action[] {
  return (all.get(`${runId} operator`) ?? []).map(({ id, begin, last, ended }) => {
    const [kind = "", step = ""] = id.split(":");
    return { kind, step, sent: begin, answered: last > begin ? last : Number.POSITIVE_INFINITY, accepted: ended };
  });
}

export function ofKind(actions: Action[], ...kinds: ActionKind[]): Action[] {
  return actions.filter(({ kind }) => kinds.some((wanted) => wanted === kind));
}

export function isRedoing(kind: string): boolean {
  return REDOING.some((redoing) => redoing === kind);
}

/** What one run's marks say. */
class RunMarks {
  readonly actions: Action[];
  /** The place of the first action that redoes something. */
  readonly redoneAt: number;
  readonly #all: Tries;
  readonly #run: Accepted;

  constructor(all: Tries, run: Accepted) {
    this.#all = all;
    this.#run = run;
    this.actions = actionsOf(all, run.id);
    this.redoneAt = ofKind(this.actions, ...REDOING)[0]?.sent ?? Number.POSITIVE_INFINITY;
  }

  tries(name: string): Try[] {
    return this.#all.get(`${this.#run.id} ${name}`) ?? [];
  }

  task(name: string): Task | undefined {
    return this.#run.plan.tasks.find((task) => task.name === name);
  }

  latestTry(name: string, place: number): Try | undefined {
    return this.tries(name).findLast(({ begin }) => begin < place);
  }

  /** Whether an operator marked the step as succeeded after its latest try. */
  isMarked(name: string, place: number): boolean {
    const since = this.latestTry(name, place)?.begin ?? -1;
    const marks = ofKind(this.actions, "mark-succeeded");
    return marks.some(({ step, sent, answered }) => step === name && sent < place && answered > since);
  }

  /** Whether the step was told to run without its dependencies, and no later retry has replaced that order. */
  isForced({ name, parentStep = name }: Task, place: number): boolean {
    const retries = ofKind(this.actions, "retry", "retry-step", "force-step").filter(({ sent }) => sent < place);
    const since = retries.findLast(({ accepted }) => accepted)?.sent ?? -1;
    return ofKind(retries, "force-step").some(({ step, answered }) => step === parentStep && answered > since);
  }

  /** Whether a dependency had ended at this place, and began again only because an operator asked. */
  isThrough(name: string, place: number): boolean {
    const latest = this.latestTry(name, place);
    if (latest && latest.last > place) return false;
    if (!latest?.ended && !this.isMarked(name, place)) return false;
    const next = this.tries(name).find(({ begin }) => begin > place);
    const reasons = ofKind(this.actions, ...RESTARTING).filter(({ sent }) => sent >= this.redoneAt);
    // A second stage is posted again whenever the first ends again, which may be long after the request.
    const since = this.task(name)?.earlierStage ? -1 : place;
    return !next || reasons.some(({ sent, answered }) => sent < next.begin && answered > since);
  }

  /** Whether a step had got through at least once at this place. */
  wasThrough(name: string, place: number): boolean {
    const marks = ofKind(this.actions, "mark-succeeded");
    return (
      this.tries(name).some(({ ended, last }) => ended && last < place) ||
      marks.some(({ step, sent }) => step === name && sent < place)
    );
  }

  /** The steps above this one, directly or not, that wait for an approval. */
  approvalsAbove(task: Task): string[] {
    const above = new Set(task.needs);
    for (const name of above) for (const need of this.task(name)?.needs ?? []) above.add(need);
    return [...above].filter((name) => this.task(name)?.rewindTo !== undefined);
  }
}

function* checkStart(marks: RunMarks, task: Task, place: number, step: string): Generator<string> {
  const isForced = marks.isForced(task, place);
  for (const need of task.needs) {
    const isInSameChild = task.parentStep !== undefined && marks.task(need)?.parentStep !== undefined;
    if ((isInSameChild || !isForced) && !marks.isThrough(need, place))
      yield `order: ${step} began before ${need} had ended`;
  }
  for (const earlier of task.earlierStage ?? []) {
    if (!(place > marks.redoneAt ? marks.wasThrough(earlier, place) : marks.isThrough(earlier, place)))
      yield `order: ${step} began before ${earlier} had ended`;
  }
  for (const gate of marks.approvalsAbove(task)) {
    // A direct dependant needs the approval of the latest try. One further down may rest on a step that ran earlier.
    const since = task.needs.includes(gate) ? (marks.latestTry(gate, place)?.begin ?? -1) : -1;
    const approvals = ofKind(marks.actions, "approve").filter((approval) => approval.step === gate);
    if (!approvals.some(({ sent, answered }) => sent < place && answered > since))
      yield `approval: ${step} began without the approval of ${gate}`;
  }
}

/** What the marks of a run's steps and of its operator show to be wrong. This asks nothing of Millrace. */
export function* checkMarks(all: Tries, run: Accepted): Generator<string> {
  const marks = new RunMarks(all, run);
  const restarts = ofKind(marks.actions, ...RESTARTING).length;
  for (const task of run.plan.tasks) {
    const tries = marks.tries(task.name);
    const step = `step ${task.name} of run ${run.id} (${run.plan.flow})`;
    // When a script flow's first stage ends again, its flow.sh posts the second stage again.
    const startsEach = task.earlierStage && Number.isFinite(marks.redoneAt) ? 2 : 1;
    if (task.once && tries.length > 1 + restarts * startsEach)
      yield `started twice: ${step}, which says onWorkerLost: fail`;
    if (overlap(tries)) yield `overlap: two attempts of ${step} ran at once`;
    yield* new Set(tries.flatMap(({ begin }) => [...checkStart(marks, task, begin, step)]));
  }
}

/** Finds each moment at which a run was at work although the queue was full. */
export function* checkQueue(all: Tries, runs: Accepted[], limit: number): Generator<string> {
  const spans = runs.flatMap(({ id, plan }) => {
    const tries = plan.queued ? plan.tasks.flatMap(({ name }) => all.get(`${id} ${name}`) ?? []) : [];
    // A run keeps its place between its steps too, unless it has ended and is retried.
    const isRetried = ofKind(actionsOf(all, id), "retry", "retry-step", "force-step").length > 0;
    if (isRetried || tries.length === 0) return tries.map(({ begin, last }) => ({ id, begin, last }));
    const places = tries.flatMap(({ begin, last }) => [begin, last]);
    return [{ id, begin: Math.min(...places), last: Math.max(...places) }];
  });
  for (const { begin: place } of spans) {
    const active = new Set(spans.filter(({ begin, last }) => begin <= place && place <= last).map(({ id }) => id));
    if (active.size > limit) yield `queue: the runs ${[...active].join(", ")} were at work at line ${place + 1}`;
  }
}
