import type { Engine } from "../engine.ts";

/** When a flow's newest run of each kind ended, in seconds since 1970; 0 if none is stored. */
export interface LastResults {
  flowName: string;
  successSec: number;
  failureSec: number;
}

/** One look into `runs_by_flow_and_status`. A `max(ended_at)` would read the flow's whole history. */
function newest(status: string): string {
  return `(select ended_at from millrace.runs where flow_name = flow.name and status = '${status}' and parent_id is null
    order by created_at desc, id desc limit 1)`;
}

const LAST_RESULTS = `select flow.name,
    extract(epoch from greatest(${newest("succeeded")}, ${newest("partially_succeeded")})) as success,
    extract(epoch from ${newest("failed")}) as failure
  from unnest($1::text[]) as flow(name)`;

export async function lastResults({ db }: Engine, flowNames: string[]): Promise<LastResults[]> {
  const rows = await db.session.send(LAST_RESULTS, [flowNames]);
  return rows.map((row) => ({ flowName: row.name, successSec: Number(row.success), failureSec: Number(row.failure) }));
}
