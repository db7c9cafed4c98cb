import type { Engine } from "../engine.ts";
import { sweepQueues } from "../transitions/admit.ts";
import { sweepReminders } from "../transitions/deliver.ts";
import { reapWorkers, reportContact } from "./reaper.ts";
import { placeSteps, sweepTickets } from "./ticket-sweep.ts";
import { tidy } from "./tidy.ts";

/** Background work that any process may do and none has to lead. Each is safe to do twice at once. */
interface Chore {
  name: string;
  everyMs: number;
  work: ((engine: Engine) => Promise<void>)[];
}

function choresOf({ settings: { heartbeatMs, leaseMs } }: Engine): Chore[] {
  const remind = (engine: Engine): Promise<void> => sweepReminders(engine, heartbeatMs * 2);
  return [
    { name: "watch", everyMs: heartbeatMs / 2, work: [reapWorkers, remind, sweepQueues, placeSteps] },
    { name: "tickets", everyMs: leaseMs / 2, work: [sweepTickets] },
    { name: "tidy", everyMs: 60_000, work: [tidy] },
  ];
}

const TAKE_DUE = `insert into millrace.chores
  select name, now() + "everyMs" * interval '1 ms' from json_to_recordset($1::json) as chore(name text, "everyMs" float)
  on conflict (name) do update set due_at = excluded.due_at where chores.due_at <= now() returning name`;

/** Does the chores that fall due, until the returned function is called. `onContact` hears whether the database answers. */
export function startChores(engine: Engine, onContact: (reached: boolean) => void = () => {}): () => void {
  const chores = choresOf(engine);
  const underWay = new Set<Chore>();

  const perform = async (chore: Chore): Promise<void> => {
    underWay.add(chore);
    try {
      for (const work of chore.work) if (!stopped) await work(engine);
    } finally {
      underWay.delete(chore);
    }
  };

  const tick = async (): Promise<void> => {
    try {
      const idle = chores.filter((chore) => !underWay.has(chore));
      const [, due] = await Promise.all([reportContact(engine), engine.db.pulse.send(TAKE_DUE, [JSON.stringify(idle)])]);
      onContact(true);
      for (const chore of idle) if (due.some(({ name }) => name === chore.name)) engine.inBackground(() => perform(chore));
    } catch (error) {
      onContact(false);
      throw error;
    } finally {
      if (!stopped) timer.refresh();
    }
  };

  let stopped = false;
  const timer = setTimeout(() => engine.inBackground(tick), engine.settings.heartbeatMs);
  return () => {
    stopped = true;
    clearTimeout(timer);
  };
}

/** What a short command does in passing, where there may be no server to do it. */
export async function tidyInPassing(engine: Engine): Promise<void> {
  const [due] = await engine.db.session.send(TAKE_DUE, [JSON.stringify([{ name: "tidy", everyMs: 60_000 }])]);
  if (!due) return;
  await reportContact(engine);
  for (const work of [reapWorkers, tidy]) await work(engine);
}
