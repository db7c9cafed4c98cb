import type { WorkerRow } from "../db/schema.ts";
import type { Engine } from "../engine.ts";
import { issueTicket } from "../graph/dispatch.ts";
import { cutShort } from "../lifecycle/called.ts";
import { abandon } from "../lifecycle/stop.ts";
import { applyVerdict } from "../lifecycle/verdict.ts";
import { loadAttempt, loadOpenSteps, loadStep, loadSteps } from "../state/load.ts";
import type { Step } from "../state/rows.ts";
import type { RunState } from "../state/run-state.ts";
import { transition } from "./transition.ts";

async function ticketAgain(state: RunState, steps: Step[]): Promise<void> {
  for (const step of steps) {
    if (step.status === "delayed") await issueTicket(state, step, Math.max(step.dueAt ?? 0, state.now));
    else if (step.status === "queued" || step.status === "unplaced") state.move(step, { status: "ready" });
  }
}

async function moveOff(state: RunState, worker: WorkerRow): Promise<void> {
  Object.assign(state.run, { workerId: null, seat: null });
  if (state.run.startedAt !== null) {
    state.note(
      "warn",
      `The run moves off worker ${worker.name}, which is gone; files that were local to it stay behind`,
    );
  }
  await ticketAgain(state, await loadOpenSteps(state));
}

async function failAsLost(state: RunState): Promise<void> {
  const message = "the command that ran it was lost, and its environment with it; retry the run to go on";
  const error = { reason: "worker_lost", message };
  state.note("error", `The run failed: ${message}`);
  if (state.run.rules.kind === "called") await cutShort(state, "failed", { error });
  else await abandon(state, { status: "failed", error });
}

async function loseAttempts(state: RunState, workerId: string, attemptIds: string[]): Promise<number> {
  let lost = 0;
  for (const id of attemptIds) {
    const attempt = await loadAttempt(state, id);
    const step =
      attempt?.status === "running" && attempt.workerId === workerId && (await loadStep(state, attempt.stepId));
    if (!attempt || !step) continue;
    await applyVerdict(state, step, attempt, { kind: "lost" });
    lost += 1;
  }
  return lost;
}

/**
 * Takes a run's attempts back from a worker that is gone, and the run itself if it lived there. The worker's guard
 * has ended their processes by now, unless the whole machine was paused; then only their results are refused.
 */
export function reclaim(engine: Engine, runId: string, worker: WorkerRow, attemptIds: string[]): Promise<number> {
  return transition(engine, runId, async (state) => {
    const { run } = state;
    if (run.workerId === worker.id && run.endedAt === null)
      await (run.attached ? failAsLost(state) : moveOff(state, worker));
    return loseAttempts(state, worker.id, attemptIds);
  });
}

/** Takes back an attempt that a live worker turns out not to have, as when the answer to its claim never arrived. */
export function disown(engine: Engine, runId: string, workerId: string, attemptId: string): Promise<number> {
  return transition(engine, runId, (state) => loseAttempts(state, workerId, [attemptId]));
}

/** Routes steps afresh: their tickets are missing, or the workers with their labels have come or gone. */
export function reissueTickets(engine: Engine, runId: string, stepIds: string[]): Promise<void> {
  return transition(engine, runId, async (state) => ticketAgain(state, await loadSteps(state, stepIds)));
}
