import type { Claim } from "@millrace/model";
import type { WorkerRow } from "../db/schema.ts";
import { hasLabels } from "../routes.ts";
import { loadReady } from "../state/load.ts";
import { liveWorkers, type Run, type Step } from "../state/rows.ts";
import type { RunState } from "../state/run-state.ts";
import { claimStep } from "./claim.ts";
import { mayTake, needsHome, routeOf, selectorOf, type Taker } from "./placement.ts";

// Every fetch walks past the tickets of other routes, so a run keeps the rest of its backlog in `steps`.
const TICKETS_PER_RUN = 64;

/** Calls go first, then the steps of runs under way, then new runs. */
function priorityOf(run: Run, step: Step): number {
  if (run.status === "queued" && run.parentId === null) return 2;
  return step.role === "call" ? 0 : 1;
}

export function servesLabels(worker: WorkerRow, selector: Step["selector"]): boolean {
  return !worker.solo && !worker.draining && hasLabels(worker.labels, selector);
}

/** Gives a step a ticket for `dueAt`, unless no worker could take it. */
export async function issueTicket(state: RunState, step: Step, dueAt: number = state.now): Promise<void> {
  const { run, changes, now } = state;
  const route = routeOf(run, step);
  const selector = selectorOf(run, step);
  const later = dueAt > now;
  if (selector) {
    changes.outbox.selectors.set(route, selector);
    changes.workers ??= await liveWorkers(state.session).execute();
    if (!later && !changes.workers.some((worker) => servesLabels(worker, selector))) {
      return state.move(step, { status: "unplaced", route });
    }
  }
  state.move(step, later ? { status: "delayed", route, dueAt } : { status: "queued", route });
  const ticket = { route, runId: run.id, stepId: step.id, priority: priorityOf(run, step) };
  changes.outbox.tickets.push({ ...ticket, dueAt, dueInMs: Math.max(0, dueAt - now) });
}

/** Whether the step must first wait out the gap between two starts. If so, it has been given its time. */
export async function waitsForGap(state: RunState, step: Step): Promise<boolean> {
  const { run, now } = state;
  const gapMs = run.rules.kind === "declared" ? run.rules.startGapMs : undefined;
  if (!gapMs || step.role !== "step" || step.starts > 0) return false;
  const dueAt = step.status === "delayed" ? now : Math.max(now, run.nextStartAt ?? 0);
  run.nextStartAt = Math.max(run.nextStartAt ?? 0, dueAt + gapMs);
  if (dueAt > now) await issueTicket(state, step, dueAt);
  return dueAt > now;
}

/** Sends ready steps on their way, as far as the run's limits allow. Each taker may keep one and skip the queue. */
export async function dispatch(state: RunState, takers: Taker[]): Promise<Map<Taker, Claim>> {
  const { run } = state;
  const claims = new Map<Taker, Claim>();
  const maxActive = (run.rules.kind === "declared" && run.rules.maxActiveSteps) || Number.POSITIVE_INFINITY;
  // Until a run has a home, one ticket is enough to find it one.
  const window = run.homeId !== null && run.workerId === null ? 1 : TICKETS_PER_RUN;

  while (run.readySteps > 0 && run.status !== "paused" && run.endedAt === null) {
    // Topping up by halves makes fewer and larger writes to the queue.
    let tickets = run.queuedSteps <= window / 2 ? window - run.queuedSteps : 0;
    const room = Math.min(maxActive - run.activeSteps, tickets + takers.length - claims.size);
    const steps = room > 0 ? await loadReady(state, room) : [];
    for (const step of steps) {
      const taker = takers[claims.size];
      if (taker && !needsHome(run, step) && mayTake(taker, run, step)) {
        if (!(await waitsForGap(state, step))) claims.set(taker, await claimStep(state, step, taker));
      } else if (tickets > 0) {
        await issueTicket(state, step);
        if (step.status === "queued") tickets -= 1;
      }
    }
    // Otherwise, steps that got no ticket after all have left room for others.
    if (run.queuedSteps > 0 || steps.length === 0) break;
  }
  return claims;
}
