import type { Engine } from "../engine.ts";
import { advance } from "../lifecycle/advance.ts";
import type { Changes } from "../state/run-state.ts";
import { lock, transact } from "./transition.ts";

// Places are counted from the runs themselves, so a crash cannot leak one.
const HEAD_WITH_ROOM = `select id from (
    select id, queue_limit from millrace.runs
    where queue = $1 and ended_at is null and not admitted and status = 'queued' order by queued_at, id limit 1) head
  where queue_limit > (select count(*) from millrace.runs where queue = $1 and ended_at is null and admitted)`;

const QUEUES_WITH_ROOM = `select queue from millrace.runs where ended_at is null and queue is not null group by queue
  having max(queue_limit) filter (where not admitted and status = 'queued') > count(*) filter (where admitted)`;

async function admitHead(changes: Changes, queue: string): Promise<boolean> {
  const { session } = changes.tx;
  // The queue's lock comes before a run's, and no other transaction takes both.
  const [, [head]] = await Promise.all([
    session.send("select pg_advisory_xact_lock(hashtext('millrace.queue'), hashtext($1))", [queue]),
    session.send(HEAD_WITH_ROOM, [queue]),
  ]);
  const state = head && (await lock(changes, String(head.id)));
  if (state?.run.status === "queued") {
    state.run.admitted = true;
    await advance(state);
  }
  return head !== undefined;
}

/** Starts the runs at the head of a queue, first in, first out, while it has room. */
export function admitQueued(engine: Engine, queue: string): Promise<void> {
  return engine.inTurn(`queue ${queue}`, async () => {
    while ((await engine.db.session.send(HEAD_WITH_ROOM, [queue])).length > 0) {
      if (!(await transact(engine, (changes) => admitHead(changes, queue)))) return;
    }
  });
}

/** For places that were freed by a process that died before it could fill them. */
export async function sweepQueues(engine: Engine): Promise<void> {
  for (const { queue } of await engine.db.session.send(QUEUES_WITH_ROOM)) await admitQueued(engine, String(queue));
}
