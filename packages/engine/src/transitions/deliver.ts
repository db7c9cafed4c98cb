import { isSuccess } from "@millrace/model";
import { eq, sql } from "drizzle-orm";
import { type Errand, type ReminderRow, reminders, steps } from "../db/schema.ts";
import { statement } from "../db/session.ts";
import type { Engine } from "../engine.ts";
import { advance } from "../lifecycle/advance.ts";
import { childEnded } from "../lifecycle/children.ts";
import { rerunUnfinished } from "../lifecycle/rerun.ts";
import { stop } from "../lifecycle/stop.ts";
import { loadStep } from "../state/load.ts";
import { clockMs, stagesOfRun } from "../state/rows.ts";
import type { RunState } from "../state/run-state.ts";
import { lock, transact } from "./transition.ts";

/** Reminders that are due within this time get a timer; later ones are left to a later sweep. */
const HORIZON_MS = 5000;

/** Whether the parent's step still wants this child. A stop may have overtaken the order to resume. */
async function isWanted({ session, run }: RunState): Promise<boolean> {
  const [step] = await session.orm
    .select({
      brood: steps.brood,
      stopping: sql<boolean>`(select stopping is not null and phase <> 'closing' from millrace.runs where id = ${run.parentId})`,
    })
    .from(steps)
    .where(eq(steps.id, run.parentStepId ?? run.id));
  return step?.brood?.running.includes(run.id) === true && !step.stopping;
}

async function beginChild(
  state: RunState,
  { workerId, seat, attached }: Extract<Errand, { kind: "begin" }>,
): Promise<void> {
  const { run } = state;
  if (run.endedAt !== null) {
    if (isSuccess(run.status) || !(await isWanted(state))) {
      return state.remind(run.parentId ?? run.id, {
        kind: "child-ended",
        childId: run.id,
        stepId: run.parentStepId ?? run.id,
      });
    }
    await rerunUnfinished(state);
  } else if (run.admitted) return;
  run.admitted = true;
  const livesWithParent = run.homeId !== null && run.homeId !== run.id;
  if (attached || livesWithParent) Object.assign(run, { workerId, seat, attached });
}

async function perform(state: RunState, errand: Errand): Promise<void> {
  const { run } = state;
  if (errand.kind === "begin") return beginChild(state, errand);
  if (run.endedAt !== null) return;
  if (errand.kind === "stop") await stop(state, "stopped", errand.force);
  else if (errand.kind === "child-ended") {
    const step = await loadStep(state, errand.stepId);
    if (step) await childEnded(state, step, errand.childId);
  } else if (errand.kind === "retry") {
    if (run.phase !== "resting" || run.round !== errand.round) return;
    const { status } = run;
    await rerunUnfinished(state);
    run.status = status;
  } else if (run.deadlineAt !== null && run.deadlineAt <= state.now && !run.stopping) {
    if (run.phase !== "opening" && run.phase !== "main") return;
    state.note("error", "The run took longer than its timeout, so its steps are stopped");
    await stop(state, "timeout", false);
  }
}

const takeReminder = statement((orm) =>
  orm
    .delete(reminders)
    .where(sql`${reminders.id} = ${sql.placeholder("id")} and ${reminders.dueAt} <= clock_timestamp()`)
    .returning({ id: reminders.id })
    .prepare("take_reminder"),
);

/** A reminder is deleted in the transaction that acts on it, so it acts once however many processes try. */
function deliver(engine: Engine, { id, runId, errand }: ReminderRow): Promise<void> {
  return engine.inTurn(runId, () =>
    transact(engine, async (changes) => {
      const { session } = changes.tx;
      const [state, [taken], stages] = await Promise.all([
        lock(changes, runId),
        takeReminder(session).execute({ id }),
        stagesOfRun(session).execute({ runId }),
      ]);
      if (!state || !taken) return;
      for (const stage of stages) changes.stages.adopt(stage);
      await perform(state, errand);
      await advance(state);
    }),
  );
}

export function deliverSoon(engine: Engine, reminder: ReminderRow, dueInMs: number): void {
  const now = (): void => engine.inBackground(() => deliver(engine, reminder));
  if (dueInMs <= 0) now();
  else if (dueInMs <= HORIZON_MS) setTimeout(now, dueInMs + 5).unref();
}

/** Takes on the reminders whose senders did not, and those that fall due within `aheadMs`. */
export async function sweepReminders(engine: Engine, aheadMs: number): Promise<void> {
  const due = await engine.db.session.orm
    .select({ reminder: reminders, now: clockMs })
    .from(reminders)
    .where(sql`${reminders.dueAt} < now() + ${Math.min(aheadMs, HORIZON_MS)} * interval '1 ms'`)
    .orderBy(reminders.dueAt)
    .limit(500);
  for (const { reminder, now } of due) deliverSoon(engine, reminder, reminder.dueAt - now);
}
