import { type FrozenSource, type Limits, overLimit, type Runnable } from "@millrace/model";
import { sha256 } from "../ids.ts";
import type { RunRow } from "../store/schema.ts";
import { Draft } from "./draft.ts";
import { addStage, addStep } from "./graph.ts";
import { addCall } from "./lifecycle.ts";
import { nonEmpty } from "./placement.ts";
import type { Cluster, Inputs, Run } from "./state.ts";

export type RunSeed = Pick<RunRow, "id" | "flowId" | "params" | "trigger" | "nonce"> & Partial<RunRow>;

const hashes = new WeakMap<FrozenSource, string>();

function hashOf(source: FrozenSource): string {
  const hash = hashes.get(source) ?? sha256(JSON.stringify(source));
  hashes.set(source, hash);
  return hash;
}

/** Says why the flow is too large to run, if it is. */
export function sizeFault({ plan }: Runnable, limits: Limits): string | undefined {
  const { length } = plan.steps;
  return length > limits.stepsPerRun ? `the flow has ${length} steps; ${overLimit(limits, "stepsPerRun")}` : undefined;
}

/** Lets a new or retried run go ahead, unless it has to wait for a permit. */
export function requestAdmission(run: Run): void {
  run.admitted ||= run.queue === null || run.queueLimit === null;
}

/** Makes a run with its first steps. Nothing starts until it is advanced. */
export function newRun(flow: Runnable, seed: RunSeed, cluster: Cluster, inputs: Inputs): Draft {
  const { rules, steps } = flow.plan;
  const { now } = inputs;
  // Built from spread pieces, a row of this width would cost V8 more than all the rest of making a run.
  const run: RunRow = {
    flowKey: flow.flowKey,
    flowName: flow.flowName,
    title: flow.title ?? null,
    path: flow.path,
    // Decided now, so that a run from an embedded database is never taken for one whose workspace is stored.
    rules: inputs.copiesWorkspaces ? rules : { ...rules, workspace: false },
    sourceHash: flow.source ? hashOf(flow.source) : null,
    part: flow.part ?? null,
    prepared: null,
    chosenId: null,
    idempotencyKey: null,
    requestHash: null,
    actor: null,
    scheduledAt: null,
    noCache: false,
    name: null,
    description: null,
    input: null,
    metadata: null,
    output: null,
    error: null,
    rootId: seed.id,
    parentId: null,
    parentStepId: null,
    parentStepKey: null,
    batch: null,
    childIndex: null,
    inherited: null,
    depth: 0,
    queue: null,
    queueLimit: null,
    queuedAt: now,
    admitted: false,
    pinId: rules.placement === "together" ? seed.id : null,
    selector: nonEmpty(rules.selector),
    workerId: null,
    workerNumber: null,
    attached: false,
    status: "queued",
    stopping: null,
    terminationReason: null,
    round: 1,
    retries: 0,
    phase: "opening",
    cursor: 0,
    stepsOutcome: null,
    outcome: null,
    hookId: null,
    calls: [],
    aloneStepId: null,
    stageCount: 0,
    stepCount: 0,
    openSteps: 0,
    readySteps: 0,
    queuedSteps: 0,
    activeSteps: 0,
    askingSteps: 0,
    liveSteps: 0,
    lanes: {},
    retentionDays: flow.retention?.days ?? null,
    retentionRuns: flow.retention?.runs ?? null,
    nextStartAt: null,
    deadlineAt: null,
    revision: 0,
    createdAt: now,
    startedAt: null,
    endedAt: null,
    changedAt: now,
    ...seed,
  };
  const none = new Map<string, never>();
  const draft = new Draft(
    {
      run,
      stages: none,
      steps: none,
      attempts: none,
      childRequests: none,
      children: [],
      messages: [],
      folders: {},
      cluster,
      loaded: { whole: true },
    },
    inputs,
  );
  draft.effects.source = flow.source;
  if (rules.callsFlow) addCall(draft, { kind: "call" }, []);
  else {
    const stageId = addStage(draft, { name: "main", final: true }).id;
    for (const step of steps) addStep(draft, { ...step, role: "step", stageId, selector: nonEmpty(step.selector) });
  }
  requestAdmission(draft.run);
  return draft;
}
