import { unlessRunIsGone } from "../attempts.ts";
import type { Context } from "../context.ts";
import { storable } from "../store/columns.ts";
import { announce, executeLocked } from "../store/execute.ts";

// Permits are granted first come, first served. A run's own transitions ask for its permit and free it, so a crash
// cannot leak one.

// A run that is paused while it waits keeps nobody else waiting.
const HEAD_WITH_ROOM = `select run_id from (
    select run_id, capacity from millrace.permits
    where name = $1 and not granted and (select status from millrace.runs where id = run_id) = 'queued'
    order by requested_at, run_id limit 1) head
  where capacity > (select count(*) from millrace.permits where name = $1 and granted)`;

const NAMES_WITH_ROOM = `select name from millrace.permits group by name
  having max(capacity) filter (where not granted) > count(*) filter (where granted)`;

/** Returns whether there was a run to admit. */
async function admitHead(context: Context, name: string): Promise<boolean> {
  const transition = await context.db.transaction(async ({ session }) => {
    // The name's lock comes before a run's, and no other transaction takes both.
    const [, [head]] = await Promise.all([
      session.send("select pg_advisory_xact_lock(hashtext('millrace.permits'), hashtext($1))", [name]),
      session.send(HEAD_WITH_ROOM, [name]),
    ]);
    return head && executeLocked(context, session, head.run_id, { kind: "admit", request: {} }).catch(unlessRunIsGone);
  });
  if (transition) announce(context, transition.changes);
  return transition !== undefined;
}

/** Grants the permits of one name for as long as it has room. */
export function grantPermits(context: Context, given: string): Promise<void> {
  const name = storable(given);
  return context.inTurn(`permit ${name}`, async () => {
    while ((await context.db.session.send(HEAD_WITH_ROOM, [name])).length > 0) {
      if (!(await admitHead(context, name))) return;
    }
  });
}

/** Fills the places that were freed by a process that died before it could fill them. */
export async function sweepPermits(context: Context): Promise<void> {
  for (const { name } of await context.db.session.send(NAMES_WITH_ROOM)) await grantPermits(context, name);
}
