import { defaultLimits, type Labels } from "@millrace/model";
import { laneOf } from "../../src/core/counts.ts";
import {
  type Command,
  type CommandKind,
  decide,
  decideNewRun,
  mergeNeeds,
  type NewRun,
  needsOf,
} from "../../src/core/decide.ts";
import { type Changes, type Job, type Needs, type Permit, type RunState, stateAfter } from "../../src/core/state.ts";
import type { MessageRow } from "../../src/store/schema.ts";

export interface Worker {
  id: string;
  name: string;
  number: number;
  labels: Labels;
  draining: boolean;
}

const NONE = new Map<string, never>();
const EMPTY = {
  stages: NONE,
  steps: NONE,
  attempts: NONE,
  childRequests: NONE,
  children: [],
  messages: [],
  folders: {},
  cluster: { labels: [], pin: null, isDraining: false },
  loaded: {},
};

/** The tables, in memory. A strict store loads runs in part and freezes its rows, which is slower. */
export class Store {
  readonly runs = new Map<string, RunState>();
  readonly permits = new Map<string, Permit>();
  readonly pins = new Map<string, string>();
  jobs: (Job & { runId: string })[] = [];
  messages: MessageRow[] = [];
  workers: Worker[] = [];
  now = 1_000_000;
  /** It is called with each run's changes, and its states before and after them. */
  onChange = (_changes: Changes, _before: RunState, _after: RunState, _kind: string): void => {};
  #ids = 0;
  readonly #isStrict: boolean;

  constructor(isStrict: boolean) {
    this.#isStrict = isStrict;
  }

  readonly newId = () => `id${++this.#ids}`;

  get #inputs() {
    return { now: this.now, newId: this.newId, limits: defaultLimits, lostAttempts: 2, copiesWorkspaces: true };
  }

  state(runId: string): RunState {
    const state = this.runs.get(runId);
    if (!state) throw new Error(`there is no run ${runId}`);
    return state;
  }

  childrenOf(stepId: string, batch: number) {
    const all = Array.from(this.runs.values(), ({ run }) => run);
    return all.filter((run) => run.parentStepId === stepId && run.batch === batch);
  }

  #cluster(run?: RunState["run"]): RunState["cluster"] {
    const open = this.workers.filter(({ draining }) => !draining);
    const workerId = this.pins.get(run?.pinId ?? "");
    return {
      labels: open.map(({ labels }) => labels),
      pin: workerId
        ? { workerId, successors: open.filter(({ id }) => id === workerId).map((worker) => ({ ...worker, rank: 0 })) }
        : null,
      isDraining: this.workers.some(({ id, draining }) => draining && id === run?.workerId),
    };
  }

  /** It gives the least that `load` promises, so that the decision has to ask for whatever else it reads. */
  #part({ run, steps, stages, attempts }: RunState, needs: Needs): Pick<RunState, "steps" | "stages" | "attempts"> {
    const all = [...steps.values()];
    const ofAttempts = needs.attemptIds?.map((id) => attempts.get(id)?.stepId) ?? [];
    const named = all.filter(
      ({ id, key }) => needs.stepIds?.includes(id) || needs.stepKeys?.includes(key) || ofAttempts.includes(id),
    );
    const ready = Object.keys(run.lanes).flatMap((lane) =>
      all
        .filter((step) => step.status === "ready" && laneOf(step) === lane)
        .sort((a, b) => a.number - b.number)
        .slice(0, needs.lookahead),
    );
    const ids = new Set([
      ...named.flatMap((step) => step.dependants ?? []),
      ...ready.map(({ id }) => id),
      run.hookId,
      ...run.calls,
    ]);
    const unlinked = { needs: undefined, follows: undefined };
    const part = new Map([
      ...all
        .filter(({ id }) => ids.has(id))
        .map((step) => [step.id, { ...step, ...unlinked, dependants: undefined, followers: undefined }] as const),
      ...named.map((step) => [step.id, { ...step, ...unlinked }] as const),
    ]);
    const stageIds = new Set(Array.from(part.values(), ({ stageId }) => stageId));
    return {
      steps: part,
      stages: new Map([...stages].filter(([id, { endedAt }]) => needs.stages || endedAt === null || stageIds.has(id))),
      attempts: new Map([...attempts].filter(([, { stepId }]) => part.has(stepId))),
    };
  }

  #load(runId: string, needs: Needs): RunState {
    const state = this.state(runId);
    const whole = needs.whole || !this.#isStrict;
    const running = needs.children ? [...state.steps.values()].filter(({ status }) => status === "running") : [];
    const { steps, stages, attempts } = whole ? state : this.#part(state, needs);
    return {
      run: state.run,
      folders: state.folders,
      steps,
      stages,
      attempts,
      childRequests: needs.childRequests || !this.#isStrict ? state.childRequests : NONE,
      children: running.flatMap(({ id, batch }) => this.childrenOf(id, batch)),
      messages: needs.messages ? this.messages.filter((each) => each.runId === runId && each.dueAt <= this.now) : [],
      cluster: this.#cluster(state.run),
      loaded: whole ? { whole, children: needs.children } : needs,
    };
  }

  /** A step that was loaded in part keeps its other columns. A decision that changed a frozen row would throw. */
  #stored(changes: Changes, before: RunState): Changes {
    const steps = changes.steps.map(({ after }) => {
      const stored = before.steps.get(after.id);
      const { needs = stored?.needs, follows = stored?.follows } = after;
      const { dependants = stored?.dependants, followers = stored?.followers } = after;
      return { after: { ...after, needs, follows, dependants, followers } };
    });
    for (const { after } of [changes.run, ...steps, ...changes.stages, ...changes.attempts]) Object.freeze(after);
    return { ...changes, steps };
  }

  #apply(changes: Changes, kind: string): void {
    const run = changes.run.after;
    const before = this.runs.get(run.id) ?? { ...EMPTY, run };
    const after = stateAfter(before, this.#isStrict ? this.#stored(changes, before) : changes);
    this.runs.set(run.id, after);
    for (const job of changes.jobs) this.jobs.push({ ...job, runId: run.id });
    if (changes.handledMessageIds.length > 0)
      this.messages = this.messages.filter(({ id }) => !changes.handledMessageIds.includes(id));
    this.messages.push(...changes.messages);
    if (changes.permit) this.permits.set(run.id, changes.permit);
    if (changes.permit === null) this.permits.delete(run.id);
    if (changes.pin) this.pins.set(run.pinId ?? "", run.workerId ?? "");
    this.onChange(changes, before, after, kind);
  }

  start(request: NewRun): void {
    for (const changes of decideNewRun(request, this.#cluster(), this.#inputs)) this.#apply(changes, "create");
  }

  execute<Kind extends CommandKind>(runId: string, command: Command<Kind>) {
    let needs = needsOf(command);
    for (let loads = 1; loads < 30; loads += 1) {
      const decision = decide(this.#load(runId, needs), command, this.#inputs);
      if ("needs" in decision) needs = mergeNeeds(needs, decision.needs);
      else {
        for (const changes of decision.changes) this.#apply(changes, command.kind);
        return decision.result;
      }
    }
    throw new Error(`${command.kind} asks for rows without end: ${JSON.stringify(needs)}`);
  }
}
