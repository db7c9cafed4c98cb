import { Refusal } from "@millrace/model";
import { sqlState } from "../db/faults.ts";
import type { Session } from "../db/session.ts";
import type { Engine } from "../engine.ts";

/** What a flow is known by in the record. */
export interface FlowIdentity {
  key: string;
  name: string;
  path: string;
}

/** The record's side of a change to the flows folder. It is undone if the change fails. */
export class FlowsEdit {
  readonly #session: Session;

  constructor(session: Session) {
    this.#session = session;
  }

  async requireIdle({ key, name }: FlowIdentity): Promise<void> {
    const active = await this.#session.send(
      "select 1 from millrace.runs where ended_at is null and (flow_name = $1 or flow_key = $2) limit 1",
      [name, key],
    );
    if (active.length > 0) throw new Refusal(409, "FLOW_ACTIVE", `"${key}" has an active run; stop it, or let it end`);
  }

  /** Or a new flow of that name would be born suspended. */
  async forgetSchedule({ key }: FlowIdentity): Promise<void> {
    await this.#session.send("delete from millrace.schedules where flow_key = $1", [key]);
  }

  /** The flow's runs, and a suspension, follow it to its new name. */
  async moveRecord(from: FlowIdentity, to: FlowIdentity): Promise<void> {
    const moveRuns = `update millrace.runs
      set flow_name = $2, flow_key = case when flow_key = $3 then $4 else flow_key end,
        path = case when path = $5 and source_hash is null then $6 else path end
      where flow_name = $1 and parent_id is null`;
    try {
      await this.#session.send(moveRuns, [from.name, to.name, from.key, to.key, from.path, to.path]);
    } catch (error) {
      if (sqlState(error) !== "23505") throw error;
      throw new Refusal(
        409,
        "FLOW_EXISTS",
        `an earlier flow "${to.key}" left runs with the same ids; choose another name`,
      );
    }
    await this.#session.send("update millrace.tallies set flow_name = $2 where flow_name = $1", [from.name, to.name]);
    for (const table of ["schedules", "firings"]) {
      await this.#session.send(`delete from millrace.${table} where flow_key = $1`, [to.key]);
      await this.#session.send(`update millrace.${table} set flow_key = $2 where flow_key = $1`, [from.key, to.key]);
    }
  }
}

/** One change at a time among all replicas, so that two cannot both find a file unchanged and then both write it. */
export function editFlows<T>(engine: Engine, change: (edit: FlowsEdit) => Promise<T>): Promise<T> {
  return engine.inTurn("flows", () =>
    engine.db.transaction(async ({ session }) => {
      await session.send("select pg_advisory_xact_lock(hashtext('millrace.flows'))");
      return change(new FlowsEdit(session));
    }),
  );
}
