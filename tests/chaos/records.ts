import type { Row, Sql } from "postgres";
import { isScript } from "./flows.ts";
import { type Accepted, type Action, type ActionKind, actionsOf, isRedoing, ofKind, type Tries } from "./marks.ts";
import type { Outcomes } from "./workspaces.ts";

const FINAL =
  "('succeeded', 'partially_succeeded', 'failed', 'aborted', 'rejected', 'skipped', 'cancelled', 'lost', 'interrupted')";

function counter(table: "runs" | "stages", column: string, counted: string): string {
  const owner = table === "runs" ? "run_id" : "stage_id";
  return `select owner.id, owner.${column}, count(step.id) as actual from millrace.${table} owner
    left join millrace.steps step on step.${owner} = owner.id and ${counted}
    group by owner.id having owner.${column} <> count(step.id)`;
}

function endTime(table: string): string {
  return `select id, status, ended_at from millrace.${table} where (ended_at is not null) <> (status in ${FINAL})`;
}

/** Each of these finds nothing at any moment. Each is one statement, and so sees one snapshot. */
const invariants = {
  "count of a run's open steps": counter("runs", "open_steps", `step.status not in ${FINAL}`),
  "count of a run's ready steps": counter("runs", "ready_steps", "step.status = 'ready'"),
  "count of a run's asking steps": counter("runs", "asking_steps", "step.status = 'waiting' and question is not null"),
  "count of a stage's open steps": counter("stages", "open_steps", `step.status not in ${FINAL}`),
  "end time of a run": endTime("runs"),
  "end time of a stage": endTime("stages"),
  "end time of a step": endTime("steps"),
  "end time of an attempt": endTime("attempts"),
  "two running attempts": `select run_id, step_id from millrace.attempts where status = 'running'
    group by 1, 2 having count(*) > 1`,
  "count of stored bytes": `select * from (select (select coalesce(sum(bytes), 0) from millrace.stored_bytes) as counted,
      (select coalesce(sum(bytes), 0) from millrace.chunks)
        + (select coalesce(sum(bytes), 0) from millrace.checkpoints) as actual) bytes where counted <> actual`,
  // No flow here skips a step or tolerates a failure.
  "false success": `select run_id, key, step.status from millrace.runs run join millrace.steps step on run_id = run.id
    where run.status in ('succeeded', 'partially_succeeded') and role = 'step' and step.status <> 'succeeded'`,
};

/** Each of these finds nothing once all is over. */
const mustBeEmpty = {
  "run did not end": "select id, flow_name, status from millrace.runs where ended_at is null",
  "step did not end": "select run_id, key, status from millrace.steps where ended_at is null",
  "attempt did not end": "select run_id, id, status from millrace.attempts where ended_at is null",
  "stage exists twice": "select run_id, name from millrace.stages group by 1, 2 having count(*) > 1",
  "job is left": "select payload from graphile_worker._private_jobs where is_available",
  "message is left": "select run_id, body from millrace.messages",
  "permit is left": "select run_id, name from millrace.permits",
  "list of children is left": "select attempt_id from millrace.child_requests",
};

async function findAll(sql: Sql, queries: Record<string, string>, values: string[] = []): Promise<string[]> {
  const found: string[] = [];
  for (const [what, query] of Object.entries(queries)) {
    for (const row of await sql.unsafe(query, values)) found.push(`${what}: ${JSON.stringify(row)}`);
  }
  return found;
}

export function checkInvariants(sql: Sql): Promise<string[]> {
  return findAll(sql, invariants);
}

export function checkTables(sql: Sql): Promise<string[]> {
  return findAll(sql, { ...invariants, ...mustBeEmpty });
}

const IN_FAMILY = "run_id in (select id from millrace.runs where id = $1 or parent_id = $1)";

/** Each of these finds nothing in a run in which no operator has redone a step. */
const oneResult = {
  "two results": `select run_id, step_id from millrace.attempts where status = 'succeeded' and ${IN_FAMILY}
    group by 1, 2 having count(*) > 1`,
  "result of a superseded attempt": `select step.run_id, key, attempt.number from millrace.attempts attempt
    join millrace.steps step on step.id = step_id
    where attempt.status = 'succeeded' and attempt.number <> step.attempts and step.${IN_FAMILY}`,
};

const RESULTS = `select step.fields->>'try' as field,
    (select string_agg(convert_from(data, 'UTF8'), '' order by position) from millrace.log_chunks
      where attempt_id = attempt.id and stream = 'stdout') as log
  from millrace.runs run join millrace.steps step on step.run_id = run.id join millrace.attempts attempt on step_id = step.id
  where (run.id = $1 or run.parent_id = $1) and attempt.status = 'succeeded'`;

const LOST_FOR_GOOD = `select 1 from millrace.runs run join millrace.steps step on step.run_id = run.id
  where (run.id = $1 or run.parent_id = $1) and on_worker_lost = 'fail' and step.error->>'reason' = 'worker_lost'`;

const FOUND_COPY_DROPPED = "coalesce(attempt.error->>'message' like '%its stored copy has been dropped%', false)";

const FAILURES_OF_FILES = `select key, attempt.status, attempt.error, ${FOUND_COPY_DROPPED} as is_dropped
  from millrace.attempts attempt join millrace.steps step on step.id = step_id
  where attempt.error->>'reason' like 'files%' and attempt.${IN_FAMILY}
    and not (attempt.status = 'aborted' and attempt.error->>'message' like 'the store % cannot be used%')`;

// A stop does not wait for a store that is away.
const WAS_STOPPED_WITHOUT_STORE = "coalesce(status = 'aborted' and error->>'reason' = 'files_failed', false)";

const ATTEMPTS = `with family as (
    select attempt.*, key, ${FOUND_COPY_DROPPED} as is_dropped from millrace.attempts attempt join millrace.steps step on step.id = step_id
    where attempt.${IN_FAMILY})
  select key, status in ('lost', 'interrupted') or is_dropped or ${WAS_STOPPED_WITHOUT_STORE} as is_lost,
    (select string_agg(convert_from(data, 'UTF8'), '' order by position) from millrace.log_chunks
      where attempt_id = own.id and stream = 'stdout') as log,
    exists (select from family other where id <> own.id and key <> 'call' and worker_id = own.worker_id
      and started_at <= own.ended_at and ended_at >= own.started_at and status not in ('lost', 'interrupted')) as had_company
  from family own`;

export async function outcomesOf(sql: Sql, runId: string): Promise<Outcomes> {
  const attempts = await sql.unsafe(ATTEMPTS, [runId]);
  const tryOf = (log: unknown): string[] => /^begin \S+ \S+ (\S+)\n/.exec(String(log))?.slice(1) ?? [];
  return {
    committed: new Set(attempts.flatMap(({ is_lost, log }) => (is_lost ? [] : tryOf(log)))),
    lostInCompany: new Set(attempts.filter((each) => each.is_lost && each.had_company).map(({ key }) => key)),
  };
}

/** What an operator may have done to leave a run in each state. A retry of one step leaves the others as they were. */
const CAUSES: Record<string, ActionKind[]> = {
  aborted: ["abort", "retry-step", "force-step"],
  rejected: ["reject", "retry-step", "force-step"],
  failed: ["abort-child", "retry-child", "retry-step", "force-step", "mark-succeeded", "mark-failed"],
};

/** Whether an action since the last retry of the whole run explains its state. */
function explains(actions: Action[], status: string): boolean {
  const since = ofKind(actions, "retry").findLast(({ accepted }) => accepted)?.sent ?? -1;
  return ofKind(actions, ...(CAUSES[status] ?? [])).some(({ answered }) => answered > since);
}

/** Holds what Millrace recorded for a run against what its steps and its operator did. */
export async function* checkRun(sql: Sql, all: Tries, { id, plan }: Accepted): AsyncGenerator<string> {
  const actions = actionsOf(all, id);
  const isRedone = actions.some(({ kind }) => isRedoing(kind));
  if (!isRedone) yield* await findAll(sql, oneResult, [id]);

  const isRetried = ofKind(actions, "retry", "retry-child", "retry-step", "force-step").length > 0;
  const failures = await sql.unsafe(FAILURES_OF_FILES, [id]);
  // Only an ended run's copy is dropped. The scripts of an aborted run may still be at work then.
  const isGone = ({ is_dropped, status }: Row): boolean => is_dropped && (isRetried || status === "aborted");
  for (const failure of failures.filter((each) => !isGone(each)))
    yield `files: run ${id} (${plan.flow}) has the failure ${JSON.stringify(failure)}`;

  const [run] = await sql`select status, error from millrace.runs where id = ${id}`;
  if (run?.status !== "succeeded") {
    const excused =
      explains(actions, run?.status) ||
      (run?.status === "failed" && (failures.some(isGone) || (await sql.unsafe(LOST_FOR_GOOD, [id])).length > 0));
    if (!excused) yield `outcome: run ${id} (${plan.flow}) is ${JSON.stringify(run ?? "missing")}`;
    return;
  }
  const results = await sql.unsafe(RESULTS, [id]);
  for (const { name } of plan.tasks) {
    const last = all.get(`${id} ${name}`)?.at(-1);
    const marks = ofKind(actions, "mark-succeeded").filter(({ step }) => step === name);
    if (marks.some(({ answered }) => answered > (last?.begin ?? -1))) continue;
    const own = results.filter(({ log }) => log?.startsWith(`begin ${id} ${name} `));
    const result = own.find(({ log }) => log === `begin ${id} ${name} ${last?.id}\nend ${id} ${name} ${last?.id}\n`);
    if (!last?.ended || !result || (own.length > 1 && !isRedone) || (isScript(plan) && result.field !== last.id))
      yield `result: step ${name} of run ${id} (${plan.flow}) must have the log and fields of try ${last?.id}, and has ${JSON.stringify(own)}`;
  }
}

export async function countsOf(sql: Sql, table: "runs" | "attempts"): Promise<Map<string, number>> {
  const roots = table === "runs" ? "where parent_id is null" : "";
  const rows = await sql.unsafe(`select status, count(*)::int from millrace.${table} ${roots} group by 1`);
  return new Map(rows.map(({ status, count }) => [status, count]));
}
