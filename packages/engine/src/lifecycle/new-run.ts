import { randomBytes } from "node:crypto";
import type { FrozenSource, Labels, Runnable } from "@millrace/model";
import { overLimit, Refusal } from "@millrace/model";
import type { RunRow } from "../db/schema.ts";
import { sha256 } from "../ids.ts";
import { addStage, addStep } from "../state/make.ts";
import { type Changes, RunState } from "../state/run-state.ts";
import { addCall } from "./called.ts";

export type RunSeed = Pick<RunRow, "id" | "params" | "trigger"> & Partial<RunRow>;

const hashes = new WeakMap<FrozenSource, string>();

function storeSource(changes: Changes, source: FrozenSource): string {
  const hash = hashes.get(source) ?? sha256(JSON.stringify(source));
  hashes.set(source, hash);
  if (!changes.sources.has(hash)) {
    changes.sources.add(hash);
    // The lock keeps retention from removing an unused source between this and the run's own row.
    const insert = `insert into millrace.sources select $1, $2::json
      where not exists (select from millrace.sources where hash = $1 for key share) on conflict do nothing`;
    changes.tx.defer([changes.tx.session.send(insert, [hash, JSON.stringify(source)])]);
  }
  return hash;
}

export function nonEmpty(labels: Labels | undefined): Labels | null {
  return labels && Object.keys(labels).length > 0 ? labels : null;
}

/** Makes a run with its first steps. Nothing starts until it is admitted. */
export async function newRun(changes: Changes, now: number, flow: Runnable, seed: RunSeed): Promise<RunState> {
  const { rules, steps } = flow.plan;
  const { limits } = changes.engine.settings;
  if (steps.length > limits.stepsPerRun) {
    throw new Refusal(400, "LIMIT_EXCEEDED", `the flow has ${steps.length} steps; ${overLimit(limits, "stepsPerRun")}`);
  }
  const declared = rules.kind === "declared" ? rules : undefined;
  // One literal: built from spread pieces, a row of this width costs V8 more than all the rest of making a run.
  const run = changes.runs.add<RunRow>({
    flowKey: flow.flowKey,
    flowName: flow.flowName,
    title: flow.title ?? null,
    path: flow.path,
    rules,
    sourceHash: flow.source ? storeSource(changes, flow.source) : null,
    part: flow.part ?? null,
    prepared: null,
    chosenId: null,
    idempotencyKey: null,
    requestHash: null,
    actor: null,
    scheduledAt: null,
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
    nonce: randomBytes(16).toString("hex"),
    queue: null,
    queueLimit: null,
    queuedAt: now,
    admitted: false,
    homeId: declared?.placement === "together" ? seed.id : null,
    selector: nonEmpty(declared?.selector),
    workerId: null,
    seat: null,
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
    unprepared: false,
    currentStepId: null,
    aloneStepId: null,
    stageCount: 0,
    stepCount: 0,
    openSteps: 0,
    readySteps: 0,
    queuedSteps: 0,
    activeSteps: 0,
    askingSteps: 0,
    retentionDays: flow.retention?.days ?? null,
    retentionRuns: flow.retention?.runs ?? null,
    nextStartAt: null,
    deadlineAt: null,
    version: 1,
    createdAt: now,
    startedAt: null,
    endedAt: null,
    changedAt: now,
    ...seed,
  });
  const state = new RunState(changes, run, now, true);
  if (!declared) await addCall(state, { kind: "call" }, []);
  else {
    const stage = addStage(state, { name: "main", final: true });
    for (const step of steps)
      addStep(state, { ...step, role: "step", stageId: stage.id, selector: nonEmpty(step.selector) });
  }
  return state;
}
