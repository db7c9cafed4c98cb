import type { Claim } from "@millrace/model";
import { sql } from "drizzle-orm";
import { workers } from "../db/schema.ts";
import { statement } from "../db/session.ts";
import type { Engine } from "../engine.ts";
import { claimOf, claimStep } from "../graph/claim.ts";
import { issueTicket, waitsForGap } from "../graph/dispatch.ts";
import { mayTake, needsHome, routeOf, settleHome, type Taker } from "../graph/placement.ts";
import { advance } from "../lifecycle/advance.ts";
import { seatRoute } from "../routes.ts";
import { loadAttempt } from "../state/load.ts";
import { type Step, stagesOfSteps, stepsById } from "../state/rows.ts";
import type { RunState } from "../state/run-state.ts";
import { lock, transact } from "./transition.ts";

export interface StepAddress {
  runId: string;
  stepId: string;
}

const liveWorker = statement((orm) =>
  orm
    .select({ id: workers.id })
    .from(workers)
    .where(sql`${workers.id} = ${sql.placeholder("id")} and ${workers.status} = 'live'`)
    .prepare("live_worker"),
);

async function take(state: RunState, step: Step, taker: Taker): Promise<Claim | undefined> {
  const { run } = state;
  const isDue = step.status === "queued" || (step.status === "delayed" && (step.dueAt ?? 0) <= state.now);
  if (!isDue) return undefined;
  if (run.status === "paused") {
    state.move(step, { status: "ready" });
    return undefined;
  }
  if (needsHome(run, step) && mayTake(taker, run, step)) await settleHome(state, taker);
  if (mayTake(taker, run, step)) return (await waitsForGap(state, step)) ? undefined : claimStep(state, step, taker);
  // A ticket for the seat's last holder would come straight back. The run gets a new one when it is moved.
  if (routeOf(run, step) !== seatRoute(taker.seat)) await issueTicket(state, step);
  return undefined;
}

/** Trades a ticket for an attempt. A stale or doubled ticket gets nothing. */
export function startAttempt(engine: Engine, ticket: StepAddress, taker: Taker): Promise<Claim | undefined> {
  return engine.inTurn(ticket.runId, () =>
    transact(engine, async (changes) => {
      const { session } = changes.tx;
      const ids = [ticket.stepId];
      const [state, [row], [stage], [worker]] = await Promise.all([
        lock(changes, ticket.runId),
        stepsById(session).execute({ ids }),
        stagesOfSteps(session).execute({ ids }),
        liveWorker(session).execute({ id: taker.id }),
      ]);
      if (!state || !row || !worker) return undefined;
      if (stage) changes.stages.adopt(stage);
      const step = changes.steps.adopt(row);
      if (step.status === "running") {
        const attempt = await loadAttempt(state, step.attemptId);
        const isRepeat = attempt?.id === taker.attemptId || attempt?.resumedAs === taker.attemptId;
        return attempt && isRepeat ? claimOf(state, step, attempt) : undefined;
      }
      const claim = await take(state, step, taker);
      await advance(state);
      return claim;
    }),
  );
}
