import { and, eq, gte, inArray, isNull } from "drizzle-orm";
import type { Context } from "../context.ts";
import type { Caller } from "../core/control.ts";
import type { Changes } from "../core/state.ts";
import { flowGone } from "../flows.ts";
import { newId } from "../ids.ts";
import { changesForRun, loadMoment, type RunRequest } from "../runs.ts";
import { apply } from "../store/apply.ts";
import { announce } from "../store/execute.ts";
import { runs } from "../store/schema.ts";
import type { Session } from "../store/session.ts";
import { lockFlows, lockSchedules } from "./lock.ts";

export interface Backfilled {
  plannedAt: number;
  /** Null in a dry run, unless there is one already. */
  runId: string | null;
  /** False if that time had a run already. */
  isNew: boolean;
}

const BATCH = 50;

async function planned(session: Session, { flow, identity }: RunRequest, times: number[]): Promise<Backfilled[]> {
  const earlier = await session.orm
    .select({ id: runs.id, scheduledAt: runs.scheduledAt })
    .from(runs)
    .where(
      and(
        eq(runs.flowId, identity.id),
        eq(runs.flowKey, flow.flowKey),
        isNull(runs.parentId),
        gte(runs.createdAt, times[0] ?? 0),
        inArray(runs.scheduledAt, times),
      ),
    );
  const ids = new Map(earlier.map(({ id, scheduledAt }) => [scheduledAt, id]));
  return times.map((plannedAt) => ({ plannedAt, runId: ids.get(plannedAt) ?? null, isNew: !ids.has(plannedAt) }));
}

/** What `backfill` would do. */
export function planBackfill({ db }: Context, request: RunRequest, times: number[]): Promise<Backfilled[]> {
  return planned(db.session, request, times);
}

/** Queues a run for each of these past times that has none, in order. So it is safe to repeat. */
export async function backfill(
  context: Context,
  request: RunRequest,
  times: number[],
  caller: Caller,
): Promise<Backfilled[]> {
  const { flowKey } = request.flow;
  const done: Backfilled[] = [];
  while (done.length < times.length) {
    const changes: Changes[] = [];
    const batch = await context.db.transaction(async ({ session }) => {
      if (!(await lockFlows(session, [request.identity])).has(flowKey)) throw flowGone(flowKey);
      await lockSchedules(
        session,
        [{ flowKey, timetable: null, firedThrough: (await loadMoment(session)).now }],
        "wait",
      );
      const [slots, moment] = await Promise.all([
        planned(session, request, times.slice(done.length, done.length + BATCH)),
        loadMoment(session),
      ]);
      for (const slot of slots.filter(({ isNew }) => isNew)) {
        slot.runId = newId();
        changes.push(
          ...changesForRun(context, moment, slot.runId, { ...request, scheduledAt: slot.plannedAt }, caller.actor),
        );
      }
      await apply(session, { kind: "none" }, changes);
      return slots;
    });
    announce(context, changes);
    done.push(...batch);
  }
  return done;
}
