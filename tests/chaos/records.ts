import type { Sql } from "postgres";
import type { Tries } from "./marks.ts";
import type { Accepted } from "./traffic.ts";

/** Each of these finds nothing once all is over. */
const mustBeEmpty = {
  "run did not end": "select id, flow_name, status from millrace.runs where ended_at is null",
  "step did not end": "select run_id, key, status from millrace.steps where ended_at is null",
  "attempt did not end": "select run_id, id, status from millrace.attempts where ended_at is null",
  "two results": `select run_id, step_id from millrace.attempts where status = 'succeeded' group by 1, 2 having count(*) > 1`,
  "result of a superseded attempt": `select step.run_id, key, attempt.number from millrace.attempts attempt
    join millrace.steps step on step.id = step_id where attempt.status = 'succeeded' and attempt.number <> step.attempts`,
  "stage exists twice": "select run_id, name from millrace.stages group by 1, 2 having count(*) > 1",
  "ticket is left": "select payload from graphile_worker._private_jobs where is_available",
  "reminder is left": "select run_id, errand from millrace.reminders",
};

export async function checkTables(sql: Sql): Promise<string[]> {
  const found: string[] = [];
  for (const [what, query] of Object.entries(mustBeEmpty)) {
    for (const row of await sql.unsafe(query)) found.push(`${what}: ${JSON.stringify(row)}`);
  }
  return found;
}

const RESULTS = `select step.fields->>'try' as field, step.script is not null as scripted,
    (select string_agg(convert_from(data, 'UTF8'), '' order by position) from millrace.log_chunks
      where attempt_id = attempt.id and stream = 'stdout') as log
  from millrace.runs run join millrace.steps step on step.run_id = run.id join millrace.attempts attempt on step_id = step.id
  where (run.id = $1 or run.parent_id = $1) and attempt.status = 'succeeded'`;

const LOST_FOR_GOOD = `select 1 from millrace.runs run join millrace.steps step on step.run_id = run.id
  where (run.id = $1 or run.parent_id = $1) and on_worker_lost = 'fail' and step.error->>'reason' = 'worker_lost'`;

/** Holds what Millrace recorded for a run against what its steps did. */
export async function* checkRun(sql: Sql, all: Tries, { id, plan, aborted }: Accepted): AsyncGenerator<string> {
  const [run] = await sql`select status, error from millrace.runs where id = ${id}`;
  if (run?.status !== "succeeded") {
    const excused =
      (aborted && run?.status === "aborted") ||
      (run?.status === "failed" && (await sql.unsafe(LOST_FOR_GOOD, [id])).length > 0);
    if (!excused) yield `outcome: run ${id} (${plan.flow}) is ${JSON.stringify(run ?? "missing")}`;
    return;
  }
  const results = await sql.unsafe(RESULTS, [id]);
  for (const { name } of plan.tasks) {
    const last = all.get(`${id} ${name}`)?.at(-1);
    const [result, second] = results.filter(({ log }) => log?.startsWith(`begin ${id} ${name} `));
    const isOfLast = last?.ended && result?.log === `begin ${id} ${name} ${last.id}\nend ${id} ${name} ${last.id}\n`;
    if (!isOfLast || second || (result.scripted && result.field !== last.id))
      yield `result: step ${name} of run ${id} (${plan.flow}) must have the log and fields of try ${last?.id}, and has ${JSON.stringify([result, second])}`;
  }
}

export async function countsOf(sql: Sql, table: "runs" | "attempts"): Promise<Map<string, number>> {
  const roots = table === "runs" ? "where parent_id is null" : "";
  const rows = await sql.unsafe(`select status, count(*)::int from millrace.${table} ${roots} group by 1`);
  return new Map(rows.map(({ status, count }) => [status, count]));
}
