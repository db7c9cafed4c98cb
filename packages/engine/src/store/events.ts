import { asc, gt } from "drizzle-orm";
import type { Context } from "../context.ts";
import { events } from "./schema.ts";

export type EventRecord = Omit<typeof events.$inferSelect, "id">;

// Ids are drawn before the commit, so a cursor over them would skip a slow transaction. Positions are given to
// committed rows, by one reader at a time. Nothing is spent on that while nobody reads.
const GIVE_POSITIONS = `update millrace.events set position = placed.position from (
    select id, nextval('millrace.event_positions') as position
    from (select id from millrace.events where position is null order by id limit $1) unplaced) placed
  where events.id = placed.id and events.position is null`;

/** The next transitions after a position, in order. A reader starts at 0, and goes on from the last one's position. */
export async function eventsAfter({ db }: Context, position: number, limit: number): Promise<EventRecord[]> {
  await db.transaction(({ session }) =>
    Promise.all([
      session.send("select pg_advisory_xact_lock(hashtext('millrace.events'))"),
      session.send(GIVE_POSITIONS, [limit]),
    ]),
  );
  const rows = await db.session.orm
    .select()
    .from(events)
    .where(gt(events.position, position))
    .orderBy(asc(events.position))
    .limit(limit);
  return rows.map(({ id, ...event }) => event);
}
