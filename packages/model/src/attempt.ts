import type { Posted, StepCache } from "./cache.ts";
import type { Area, WorkspaceRule } from "./files.ts";
import type { JsonObject } from "./json.ts";
import type { Hook } from "./plan.ts";
import type { ChildRequest, Failure, Field, GivenParams, StepOutputs, Trigger } from "./run.ts";
import type { Outcome, RunStatus, StepRole, StepStatus } from "./status.ts";

/** What a worker is told of a run. Times are milliseconds since 1970, by the database's clock. */
export interface RunFacts {
  id: string;
  /** The id that its starter chose, if any. Steps see it in place of the UUID. */
  chosenId: string | null;
  flowKey: string;
  flowName: string;
  path: string;
  sourceHash: string | null;
  part: string | null;
  params: GivenParams;
  /** What its preparation stored, such as the results of backticks. Only workers read it. */
  prepared: JsonObject | null;
  parent: { runId: string; stepKey: string; inherited: JsonObject } | null;
  rootId: string;
  /** Random, shared with its ancestors and children, and shown by no route. */
  nonce: string;
  status: RunStatus;
  /** How it stands to end; set once its main stage is over. */
  outcome: Outcome | null;
  trigger: Trigger;
  actor: string | null;
  scheduledAt: number | null;
  startedAt: number | null;
  /** 1, and one more for each retry of the run. */
  round: number;
  /** Its steps use no cached result. They still store their own. */
  noCache: boolean;
  /** As in its `Rules`. */
  workspace?: WorkspaceRule;
}

/** What a step runs. Each step has its own, so a step can be added to a run, or replaced, while the run is under way. */
export type StepSpec = ScriptSpec | SourceSpec;

/** A script flow's `step.sh`, or a call of its `flow.sh`. */
export type ScriptSpec =
  | { kind: "step"; env: Record<string, string>; maxRetries: number; cache?: StepCache }
  | { kind: "call"; completedStage?: string; failedStage?: string };

/** The step or hook that has the step's key in a frozen source. */
export interface SourceSpec {
  kind: "source";
  hash: string;
}

/** A worker's right to make one attempt. */
export interface Claim {
  attemptId: string;
  attemptNumber: number;
  startedAt: number;
  /** How long the step waited for a slot. */
  waitedMs: number;
  run: RunFacts;
  /** The versions of the run's own folders that hold what the steps above it have left. */
  folderVersions: Record<Area, number>;
  step: {
    id: string;
    key: string;
    name: string;
    role: StepRole;
    stageName: string | null;
    spec: StepSpec;
    /** Retries used in this pass. */
    retries: number;
    /** Passes finished before this one. */
    passes: number;
    /** It rises whenever the step's work is to be done anew, and not merely tried again. */
    batch: number;
    /** What its previous try or pass left. */
    outputs: StepOutputs | null;
    /** Its children have ended: the attempt goes on from there and starts nothing anew. */
    collecting: boolean;
    /** Its children were stopped because it went over its timeout. */
    timedOut: boolean;
  };
}

interface Result {
  exitCode?: number;
  error?: Failure;
  outputs?: StepOutputs;
}

export interface EndResult extends Result {
  kind: "end";
  status: "succeeded" | "partially_succeeded" | "failed" | "skipped" | "aborted";
  /** Lets the dependants of a failed or skipped step go on. */
  tolerated?: boolean;
  /** Steps to run because of this end. Their own results change nothing. */
  hooks?: Hook[];
  /** A preparation gives this, and it becomes the run's `prepared`. A skipped preparation aborts its run. */
  prepared?: JsonObject;
  /** The step did not run, and this is the run whose cached result it has. */
  cachedFrom?: string;
  /** What its script had posted then. */
  posted?: Posted;
}

/** What a waiting step asks of a person. */
export interface Question {
  prompt: string;
  fields: Field[];
  /** Where in the step's outputs the answers go. */
  into: "variables" | "declared";
  /** Key of the step from which a push back runs again. Left out if it cannot be pushed back. */
  rewindTo?: string;
}

/** What a worker concluded from an attempt. The flow's policies are already applied. */
export type AttemptResult =
  | EndResult
  | ({ kind: "again"; why: "retry" | "repeat"; status: "succeeded" | "failed"; delayMs: number } & Result)
  /** If an earlier try asked for the same children, those that did not succeed are resumed instead. */
  | { kind: "children"; children: ChildRequest[]; maxConcurrent: number; timeoutMs?: number }
  /** These children were retried just as the step came to collect their results, so it waits for them again. */
  | { kind: "wait"; childIds: string[] }
  /** The step succeeds with this result once a person approves. */
  | ({ kind: "question"; question: Question; hooks?: Hook[] } & Result)
  /** The worker could not see it through, and the step is not to blame. */
  | { kind: "interrupted"; message: string; started: boolean }
  | { kind: "lost"; message?: string };

/** An earlier step of a run, as later ones may refer to it. */
export interface StepResult {
  key: string;
  role: StepRole;
  status: StepStatus;
  exitCode: number | null;
  error: Failure | null;
  outputs: StepOutputs | null;
  startedAt: number | null;
  endedAt: number | null;
  lastAttempt: { id: string; number: number } | null;
}

export interface ChildRecord {
  run: RunFacts;
  /** What went wrong at the bottom, which may be in a child of its own. */
  cause?: string;
  /** Of its steps that left any, in the order in which they ended. */
  outputs: StepOutputs[];
}
