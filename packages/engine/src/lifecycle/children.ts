import type { ChildRequest } from "@millrace/model";
import { isSuccess } from "@millrace/model";
import { and, eq } from "drizzle-orm";
import { type RunRow, runs } from "../db/schema.ts";
import { makeReady } from "../graph/settle.ts";
import { newId } from "../ids.ts";
import type { Step } from "../state/rows.ts";
import type { RunState } from "../state/run-state.ts";
import { advance } from "./advance.ts";
import { newRun, nonEmpty } from "./new-run.ts";
import { dropStep, isStopping, stoppedEnding } from "./stop.ts";

/** A child lives with its parent, unless either of them asks for something else. */
function placeChild({ run }: RunState, step: Step, { flow }: ChildRequest): Partial<RunRow> {
  const rules = flow.plan.rules.kind === "declared" ? flow.plan.rules : undefined;
  const own = step.selector ?? nonEmpty(rules?.selector);
  const selector = own ?? run.selector;
  const staysHome = run.homeId !== null && own === null && rules?.placement === "together";
  if (!run.attached && !staysHome) return { selector };
  return { selector, homeId: run.homeId, workerId: run.workerId, seat: run.seat, attached: run.attached };
}

async function createChildren(
  state: RunState,
  step: Step,
  requests: ChildRequest[],
  atOnce: number,
): Promise<string[]> {
  const { run } = state;
  const ids: string[] = [];
  for (const [childIndex, request] of requests.entries()) {
    const child = await newRun(state.changes, state.now, request.flow, {
      ...{ id: newId(), params: request.params, inherited: request.inherited, trigger: "parent", actor: run.actor },
      ...{ rootId: run.rootId, parentId: run.id, parentStepId: step.id, parentStepKey: step.key },
      ...{ batch: step.batch, childIndex, depth: run.depth + 1, nonce: run.nonce, scheduledAt: run.scheduledAt },
      ...placeChild(state, step, request),
      admitted: childIndex < atOnce,
    });
    await advance(child);
    ids.push(child.run.id);
  }
  return ids;
}

function begin(state: RunState, childId: string): void {
  const { workerId, seat, attached } = state.run;
  state.remind(childId, { kind: "begin", workerId, seat, attached });
}

/** Starts a step's children, or resumes those of an earlier try. Children take no place in any queue. */
export async function awaitChildren(
  state: RunState,
  step: Step,
  requests: ChildRequest[],
  maxConcurrent: number,
): Promise<void> {
  const earlier =
    step.attempts === 1
      ? []
      : await state.session.orm
          .select({ id: runs.id, status: runs.status })
          .from(runs)
          .where(and(eq(runs.parentId, step.runId), eq(runs.parentStepId, step.id), eq(runs.batch, step.batch)))
          .orderBy(runs.childIndex);
  const ids =
    earlier.length > 0
      ? earlier.filter((child) => !isSuccess(child.status)).map((child) => child.id)
      : await createChildren(state, step, requests, maxConcurrent);
  const brood = { running: ids.slice(0, maxConcurrent), due: ids.slice(maxConcurrent), maxConcurrent };
  if (earlier.length > 0) for (const id of brood.running) begin(state, id);
  state.move(step, { status: "waiting", brood });
  if (ids.length === 0) await collect(state, step);
}

async function collect(state: RunState, step: Step): Promise<void> {
  if (isStopping(state, step)) return dropStep(state, step, stoppedEnding(state));
  Object.assign(step, { brood: null, collecting: true });
  makeReady(state, step);
}

export async function childEnded(state: RunState, step: Step, childId: string): Promise<void> {
  if (!step.brood?.running.includes(childId)) return;
  const running = step.brood.running.filter((id) => id !== childId);
  const [next, ...due] = step.brood.due;
  if (next) {
    running.push(next);
    begin(state, next);
  }
  step.brood = { ...step.brood, running, due };
  if (running.length === 0) await collect(state, step);
}
