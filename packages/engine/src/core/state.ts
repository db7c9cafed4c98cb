import type { CacheEntry } from "@millrace/files/cache";
import type { ChildRequest, FrozenSource, Labels, Limits } from "@millrace/model";
import type { AttemptRow, EntryRow, MessageRow, RunRow, StageRow, StepRow } from "../store/schema.ts";
import { type FolderCommit, type FolderStates, foldersAfter } from "./folders.ts";
import type { Holder } from "./placement.ts";

// What `decide` is given, and what it gives back.

type WithOptional<Row, Keys extends keyof Row> = Omit<Row, Keys> & Partial<Pick<Row, Keys>>;

// A column that can be large is undefined until it is needed or written.
export type Run = WithOptional<RunRow, "input" | "metadata" | "output" | "name" | "description">;
export type Step = WithOptional<StepRow, Edges | "outputs" | "fields" | "postedOutput" | "postedError">;
type Edges = "needs" | "follows" | "dependants" | "followers";
export type LinkedStep = Step & Pick<StepRow, Edges>;
export type Stage = StageRow;
export type Attempt = AttemptRow;

/** Which rows of a run to load, beside those that every decision needs. */
export interface Needs {
  /** Every stage and step is loaded, with the edges between them. */
  whole?: boolean;
  /** Every stage is loaded, and not only the open ones. */
  stages?: boolean;
  /** Each named step comes with its dependants. */
  stepIds?: string[];
  stepKeys?: string[];
  attemptIds?: string[];
  /** How many of the next steps and of each lane's ready steps are loaded. */
  lookahead?: number;
  /** The children that the steps in `stepIds` have made so far are loaded. */
  children?: boolean;
  childRequests?: boolean;
  /** The messages that are due are loaded. */
  messages?: boolean;
}

/** What a decision knows of the workers. The run's revision does not guard it, so it may be a moment old. */
export interface Cluster {
  /** The labels of the workers that take new steps. */
  labels: Labels[];
  /**
   * The worker that the run's family is pinned to, and those that take new steps and may have its files. By their
   * `rank` they are that very worker, one with its disk, and one with its name.
   */
  pin: { workerId: string; successors: (Holder & { rank: number })[] } | null;
  /** The run's own worker is draining. */
  isDraining: boolean;
}

export type ChildSummary = Pick<RunRow, "id" | "parentStepId" | "status" | "flowName" | "params" | "inherited">;

/** A run at one revision, with some or all of its rows. A step comes with its stage and its open attempt. */
export interface RunState {
  run: Run;
  stages: ReadonlyMap<string, Stage>;
  steps: ReadonlyMap<string, Step>;
  attempts: ReadonlyMap<string, Attempt>;
  /** The lists from which children are still being made, by the id of the attempt that asked for them. */
  childRequests: ReadonlyMap<string, ChildRequest[]>;
  children: ChildSummary[];
  messages: MessageRow[];
  /** A child may have committed since, but not one whose end the run has heard of. */
  folders: FolderStates;
  cluster: Cluster;
  /** What was asked for, which tells a row that does not exist from one that was not loaded. */
  loaded: Needs;
}

/** All else that a decision depends on. */
export interface Inputs {
  now: number;
  newId(): string;
  limits: Limits;
  /** A step fails with this many lost attempts. */
  lostAttempts: number;
  copiesWorkspaces: boolean;
}

export interface RowChange<Row> {
  /** A new row has none. */
  before?: Row;
  after: Row;
}

/** A job only tells a worker to look at a step. The tables are the truth, so a stale or doubled job does nothing. */
export interface Job {
  task: string;
  stepId: string;
  priority: number;
  dueAt: number;
}

/** A run's claim to one of `capacity` places under a name. Without a capacity it waits for nobody. */
export interface Permit {
  name: string;
  capacity: number | null;
  requestedAt: number;
  granted: boolean;
}

/** A status that something has just taken. */
export type RunEvent =
  | { type: "run"; status: Run["status"] }
  | { type: "step"; key: string; role: Step["role"]; status: Step["status"] }
  | { type: "attempt"; id: string; status: Attempt["status"] };

export interface CacheCommit {
  id: string;
  stepKey: string;
  entry: CacheEntry;
}

/** Everything that one transition of one run writes. */
export interface Changes {
  run: RowChange<Run>;
  stages: RowChange<Stage>[];
  steps: RowChange<Step>[];
  removedStepIds: string[];
  /** Those that end come before those that begin, since a step may have only one that is running. */
  attempts: RowChange<Attempt>[];
  entries: EntryRow[];
  events: RunEvent[];
  jobs: Job[];
  messages: MessageRow[];
  handledMessageIds: string[];
  /** Null deletes a list. */
  childRequests: Map<string, ChildRequest[] | null>;
  /** The labels behind each task name that a step has asked for. */
  selectors: Map<string, Labels>;
  folders: FolderCommit[];
  cacheEntries: CacheCommit[];
  /** These workers have an attempt to stop. */
  workerIds: Set<string>;
  /** The family moves, provided that it is still pinned to `from`. */
  pin?: { from: string | null; to: Holder };
  /** Null frees the permit. */
  permit?: Permit | null;
  source?: FrozenSource;
}

function withChanges<Row extends { id: string }>(
  rows: ReadonlyMap<string, Row>,
  changes: RowChange<Row>[],
): Map<string, Row> {
  const next = new Map(rows);
  for (const { after } of changes) next.set(after.id, after);
  return next;
}

/** The state as it stands once the changes have been applied. */
export function stateAfter(state: RunState, changes: Changes): RunState {
  const run = changes.run.after;
  const steps = withChanges(state.steps, changes.steps);
  for (const id of changes.removedStepIds) steps.delete(id);
  const attempts = withChanges(state.attempts, changes.attempts);
  for (const { id, stepId, endedAt } of attempts.values()) {
    if (endedAt !== null || !steps.has(stepId)) attempts.delete(id);
  }
  const childRequests = new Map(state.childRequests);
  for (const [id, requests] of changes.childRequests) {
    if (requests) childRequests.set(id, requests);
    else childRequests.delete(id);
  }
  return {
    run,
    stages: withChanges(state.stages, changes.stages),
    steps,
    attempts,
    childRequests,
    children: [],
    messages: [],
    folders: foldersAfter(run.id, state.folders, changes.folders),
    cluster: changes.pin
      ? { ...state.cluster, pin: { workerId: changes.pin.to.id, successors: [{ ...changes.pin.to, rank: 0 }] } }
      : state.cluster,
    loaded: { whole: state.loaded.whole },
  };
}
