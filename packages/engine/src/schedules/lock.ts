import type { Timetable } from "@millrace/model";
import { sql } from "drizzle-orm";
import type { FlowIdentity } from "../flows.ts";
import { type Session, statement } from "../store/session.ts";
import { type ScheduleRow, schedules } from "./schema.ts";

/** What a flow's row starts with, if it has none. */
export interface ScheduleSeed {
  flowKey: string;
  timetable: Timetable | null;
  /** Nothing is due up to this time. */
  firedThrough: number;
  suspended?: boolean;
}

// In order of their keys, or two of these could each wait for a row of the other's.
const ADD_MISSING = `insert into millrace.schedules
  select "flowKey", timetable, greatest(to_timestamp("firedThrough" / 1000.0),
    (select max(last_planned_at) from millrace.firings where flow_key = "flowKey")), suspended is true
  from json_to_recordset($1::json) as flow("flowKey" text, timetable json, "firedThrough" bigint, suspended boolean)
  where not exists (select from millrace.schedules where flow_key = "flowKey")
  order by 1 on conflict do nothing`;

const ofKeys = sql`${schedules.flowKey} = any(array(select json_array_elements_text(${sql.placeholder("keys")}::json)))`;

const locks = {
  wait: statement((orm) => orm.select().from(schedules).where(ofKeys).for("update").prepare("lock_schedules")),
  skip: statement((orm) =>
    orm.select().from(schedules).where(ofKeys).for("update", { skipLocked: true }).prepare("lock_free_schedules"),
  ),
};

const LOCK_FLOWS = `select key from millrace.flows
  where key = any(array(select key from json_to_recordset($1::json) as flow(key text)))
    and (id, key) in (select * from json_to_recordset($1::json) as flow(id text, key text)) for key share`;

/** Returns the keys that these flows still have. None of those is renamed or deleted until the transaction ends. */
export async function lockFlows(session: Session, identities: FlowIdentity[]): Promise<Set<string>> {
  return new Set((await session.send(LOCK_FLOWS, [JSON.stringify(identities)])).map(({ key }) => key));
}

export async function lockSchedules(
  session: Session,
  seeds: ScheduleSeed[],
  ifHeld: keyof typeof locks,
): Promise<ScheduleRow[]> {
  const rows = seeds.map(({ flowKey, timetable, firedThrough, suspended }) => ({
    flowKey,
    timetable,
    firedThrough,
    suspended,
  }));
  const [, locked] = await Promise.all([
    session.send(ADD_MISSING, [JSON.stringify(rows)]),
    locks[ifHeld](session).execute({ keys: JSON.stringify(rows.map(({ flowKey }) => flowKey)) }),
  ]);
  return locked;
}
