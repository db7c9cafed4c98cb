import type { ChildRequest } from "@millrace/model";
import { getTableColumns, getTableName } from "drizzle-orm";
import type { PgTable } from "drizzle-orm/pg-core";
import { LRUCache } from "lru-cache";
import type { Attempt, Cluster, Needs, Run, RunState, Stage, Step } from "../core/state.ts";
import { readRules, storable } from "./columns.ts";
import { attempts, runs, type StoredRequests, stages, steps } from "./schema.ts";
import type { Session } from "./session.ts";

// A run's state is read in one statement, so it is one snapshot.

/** A run of up to this many steps is always loaded whole. */
const SMALL_RUN = 16;
const LOOKAHEAD = 4;
const MESSAGES_AT_ONCE = 200;

/** The database's clock, in milliseconds since 1970. */
export const NOW_MS = "floor(extract(epoch from clock_timestamp()) * 1000)::float8";

export const SERVED_LABELS = `(select coalesce(json_agg(labels::json), '[]') from (
  select distinct labels::text from millrace.workers where status = 'live' and not solo and not draining) served)`;

/** The table's columns under their names in the code. `others` replaces some, or with null leaves them out. */
function columnsOf(table: PgTable, others: Record<string, string | null> = {}): string {
  const columns = Object.entries(getTableColumns(table)).flatMap(([key, column]) => {
    const name = `${getTableName(table)}."${column.name}"`;
    const plain = column.getSQLType().startsWith("timestamp") ? `round(extract(epoch from ${name}) * 1000)` : name;
    return others[key] === null ? [] : `${others[key] ?? plain} as "${key}"`;
  });
  return columns.join(", ");
}

const RUN = columnsOf(runs, {
  flowName: "coalesce(flow_name, flow_id)",
  input: null,
  metadata: null,
  output: null,
  name: null,
  description: null,
});

const PAYLOAD = {
  fields: null,
  postedOutput: null,
  postedError: null,
  outputs: "case when ended_at is null then outputs end",
};

// The edges of a step that many depend on are long, and are read only if that step is named.
const hasEdges = "id in (select id from named) or pg_column_size(dependants) < 500";
const NEARBY_STEP = columnsOf(steps, {
  ...PAYLOAD,
  needs: "null",
  follows: "null",
  dependants: `case when ${hasEdges} then dependants end`,
  followers: `case when ${hasEdges} then followers end`,
});

// Behind a subquery the planner cannot see a value, so it keeps one plan and does not make a new one each time.
const LOAD = `with given as materialized (
    select $1::uuid as run_id, $2::uuid[] as step_ids, $3::text[] as keys, $4::uuid[] as attempt_ids, $5::int as lookahead,
      $6::boolean as whole, $7::boolean as stages, $8::boolean as children, $9::boolean as messages, $10::boolean as requests),
  run as materialized (
    select ${RUN}, step_count <= ${SMALL_RUN} or (select whole from given) as whole
    from millrace.runs where id = (select run_id from given)),
  named_attempts as materialized (
    select id, step_id from millrace.attempts where id = any((select attempt_ids from given)::uuid[])),
  named as materialized (
    select id, number, dependants from millrace.steps where not (select whole from run) and id = any(array(
      select unnest(step_ids) from given
      union all select step_id from named_attempts
      union all select keyed.id from given, unnest(keys) as wanted, lateral (
        select id from millrace.steps where key = wanted and run_id = given.run_id offset 0) keyed))),
  nearby as (
    select unnest(id || dependants) as id from named
    union all select "hookId" from run
    union all select json_array_elements_text(calls)::uuid from run
    union all select ready.id from run, json_each(lanes) as lane, lateral (
      select id from millrace.steps where run_id = run.id and status = 'ready' and coalesce(selector::text, '') = lane.key
      order by number limit least((select lookahead from given), (lane.value->>'ready')::int)) ready
    union all (
      select id from millrace.steps where run_id = (select run_id from given) and number > (select max(number) from named)
      order by number limit (select lookahead from given))),
  step as materialized (
    select ${columnsOf(steps, PAYLOAD)} from millrace.steps where (select whole from run) and run_id = (select run_id from given)
    union all select ${NEARBY_STEP} from millrace.steps where not (select whole from run) and id = any(array(select id from nearby))),
  attempt as (
    select ${columnsOf(attempts)} from millrace.attempts where id = any(array(
      select id from named_attempts union all select "attemptId" from step where live or "endedAt" is null))),
  stage as (
    select ${columnsOf(stages)} from millrace.stages where run_id = (select run_id from given)
      and ((select whole from run) or (select stages from given) or ended_at is null or id in (select "stageId" from step))),
  child as (
    select child.id, child.parent_step_id as "parentStepId", child.status, coalesce(child.flow_name, child.flow_id) as "flowName",
      child.params, child.inherited
    from step, lateral (
      select * from millrace.runs where parent_id = step."runId" and parent_step_id = step.id and batch = step.batch offset 0) child
    where (select children from given) and step.status = 'running' order by child.child_index),
  message as (
    select id, run_id as "runId", body, round(extract(epoch from due_at) * 1000) as "dueAt" from millrace.messages
    where (select messages from given) and run_id = (select run_id from given) and due_at <= clock_timestamp()
    order by number nulls first, due_at limit ${MESSAGES_AT_ONCE})
  select row_to_json(run) as run, ${NOW_MS} as now,
    (select json_agg(step) from step) as steps,
    (select json_agg(attempt) from attempt) as attempts,
    (select json_agg(stage) from stage) as stages,
    (select json_agg(child) from child) as children,
    (select json_agg(message) from message) as messages,
    (select json_object_agg(attempt_id, list) from millrace.child_requests where (select requests from given)
      and attempt_id = any(array(select "attemptId" from step where children is not null))) as requests,
    (select json_object_agg(area, json_build_object('version', version, 'lost', case
        when state <> 'stored' and not exists (select from millrace.workers where status = 'live' and disk = folders.disk)
        then json_build_object('workerName', worker_name, 'reason', reason) end))
      from millrace.folders where run_id = run.id) as folders,
    json_build_object(
      'labels', ${SERVED_LABELS},
      'pin', (select json_build_object('workerId', worker_id, 'successors', (
          select coalesce(json_agg(json_build_object('id', id, 'number', seat, 'labels', labels,
            'rank', case when id = worker_id then 0 when workers.disk = pins.disk then 1 else 2 end)), '[]')
          from millrace.workers where status = 'live' and not solo and not draining
            and (id = worker_id or fault is null and (workers.disk = pins.disk or given_name = worker_name))))
        from millrace.pins where id = run."pinId"),
      'isDraining', coalesce((select draining from millrace.workers where id = run."workerId"), false)) as cluster
  from run`;

/** A list never changes once it is stored, and it is needed again each time that a child ends. */
const recentRequests = new LRUCache<string, ChildRequest[]>({
  max: 50,
  ttl: 60_000,
  ttlAutopurge: true,
  updateAgeOnGet: true,
});

function requestsOf(steps: Step[], stored: Record<string, StoredRequests>): Map<string, ChildRequest[]> {
  const found = new Map<string, ChildRequest[]>();
  for (const { attemptId, children } of steps) {
    if (attemptId === null || !children?.unmade) continue;
    const list = stored[attemptId];
    const requests =
      list?.requests.flatMap((request) => {
        const flow = list.flows[request.flow];
        return flow ? { ...request, flow } : [];
      }) ?? recentRequests.get(attemptId);
    if (!requests) continue;
    found.set(attemptId, requests);
    recentRequests.set(attemptId, requests);
  }
  return found;
}

/** In JSON a column that was left out looks like one that is empty. */
function markUnloaded(step: Step): Step {
  step.needs ??= undefined;
  step.follows ??= undefined;
  step.dependants ??= undefined;
  step.followers ??= undefined;
  if (step.endedAt !== null) step.outputs = undefined;
  return step;
}

function byId<Row extends { id: string }>(rows: Row[] | null): Map<string, Row> {
  return new Map(rows?.map((row) => [row.id, row]));
}

export interface Loaded {
  state: RunState;
  /** The database's time. */
  now: number;
}

export async function load(session: Session, runId: string, needs: Needs): Promise<Loaded | undefined> {
  const { stepIds = [], stepKeys = [], attemptIds = [], lookahead = 0 } = needs;
  const flags = [needs.whole, needs.stages, needs.children, needs.messages, needs.childRequests].map(Boolean);
  const [row] = await session.send(LOAD, [
    runId,
    stepIds,
    stepKeys.map(storable),
    attemptIds,
    LOOKAHEAD + lookahead,
    ...flags,
  ]);
  if (!row) return undefined;
  const { whole, ...run }: Run & { whole: boolean } = row.run;
  const found: Step[] = row.steps ?? [];
  // A script may act on another run than its own, and then its attempt names a step of that one.
  const own = found.filter((step) => step.runId === run.id).map(markUnloaded);
  const cluster: Cluster = row.cluster;
  const state = {
    run: { ...run, rules: readRules(run.rules) },
    stages: byId<Stage>(row.stages),
    steps: byId(own),
    attempts: byId<Attempt>(row.attempts),
    childRequests: requestsOf(own, row.requests ?? {}),
    children: row.children ?? [],
    messages: row.messages ?? [],
    folders: row.folders ?? {},
    cluster,
    loaded: { ...needs, whole },
  };
  return { state, now: row.now };
}
