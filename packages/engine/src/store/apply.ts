import type { ChildRequest, Runnable } from "@millrace/model";
import { getTableColumns, getTableName } from "drizzle-orm";
import type { PgColumn, PgTable } from "drizzle-orm/pg-core";
import { auditRow, insertAudit } from "../access/audit.ts";
import type { Changes, RowChange } from "../core/state.ts";
import { cacheParts } from "../files/cache.ts";
import { folderParts } from "../files/commits.ts";
import { storable } from "./columns.ts";
import { chunkRow, insertChunks } from "./logs.ts";
import { type Extras, GUARDED, type Part } from "./parts.ts";
import { attempts, entries, runs, type StoredRequests, stages, steps } from "./schema.ts";
import type { Session, Value } from "./session.ts";

// A transition is written in one statement, so it needs no transaction. The statement has a part for each kind of row
// that there is to write.

/** The channel on which a worker's id, or `*`, asks for an early heartbeat. */
export const WORKER_CHANNEL = "millrace_workers";

type Fields = Record<string, unknown>;

/** Writes the rows of one table, which travel as one JSON array. */
class Table {
  readonly #name: string;
  readonly #columns: [key: string, column: PgColumn, type: string][];
  readonly #mutable: [key: string, column: PgColumn, type: string][];

  /** An update leaves the `fixed` columns alone. */
  constructor(table: PgTable, fixed: string) {
    this.#name = `millrace.${getTableName(table)}`;
    this.#columns = Object.entries(getTableColumns(table)).map(([key, column]) => [key, column, column.getSQLType()]);
    this.#mutable = this.#columns.filter(([key]) => !fixed.split(" ").includes(key));
  }

  // A JSON column travels as text. Postgres would otherwise parse its strings, and refuse a NUL among them.
  static #encode(value: unknown, type: string): unknown {
    if (type === "json") return JSON.stringify(value);
    if (typeof value === "string") return storable(value);
    return typeof value === "number" && type.startsWith("timestamp") ? new Date(value).toISOString() : value;
  }

  /** Of a changed row, the long values that have not changed are left out. */
  encode({ before, after }: RowChange<Fields>): Fields {
    const row: Fields = { id: after.id };
    for (const [key, column, type] of before ? this.#mutable : this.#columns) {
      const value = after[key];
      const isKept = before && (type === "json" || type.endsWith("[]")) && value === before[key];
      if (value !== undefined && !isKept && (before || value !== null)) row[column.name] = Table.#encode(value, type);
    }
    return row;
  }

  #rows(parameter: string): string {
    const fields = this.#columns.map(([, { name }, type]) => `"${name}" ${type === "json" ? "text" : type}`);
    return `json_to_recordset(${parameter}) as given(${fields})`;
  }

  insert(parameter: string): string {
    const names = this.#columns.map(([, { name }]) => `"${name}"`);
    const values = this.#columns.map(([, { name }, type]) => `"${name}"${type === "json" ? "::json" : ""}`);
    return `insert into ${this.#name} (${names}) select ${values} from ${this.#rows(parameter)} where ${GUARDED}`;
  }

  /** Rows are written in the order in which they are given. */
  upsert(parameter: string): string {
    const sets = this.#mutable.map(([, { name }]) => `"${name}" = excluded."${name}"`);
    return `${this.insert(parameter)} on conflict (id) do update set ${sets}`;
  }

  update(parameter: string, condition: string): string {
    const sets = this.#mutable.map(([key, { name }, type]) => {
      const [given, stored] = [`given."${name}"`, `stored."${name}"`];
      if (type === "json")
        return `"${name}" = case when ${given} is null then ${stored} else nullif(${given}, 'null')::json end`;
      const mayBeLeftOut = type.endsWith("[]") || key === "name" || key === "description";
      return `"${name}" = ${mayBeLeftOut ? `coalesce(${given}, ${stored})` : given}`;
    });
    // The second test of the id keeps the planner from joining with the whole table.
    return `update ${this.#name} stored set ${sets} from ${this.#rows(parameter)}
      where stored.id = given.id and stored.id = any(array(select id from json_to_recordset(${parameter}) as ids(id uuid)))
        and ${condition}`;
  }
}

const RUNS = new Table(
  runs,
  `id chosenId idempotencyKey requestHash flowId flowKey flowName title path part params trigger actor scheduledAt noCache input metadata rootId parentId parentStepId parentStepKey batch childIndex inherited depth nonce queue queueLimit selector sourceHash rules retentionDays retentionRuns createdAt`,
);
const STAGES = new Table(stages, "id runId number name createdAt");
const STEPS = new Table(steps, "id runId stageId role key createdAt");
const ATTEMPTS = new Table(attempts, "id runId stepId number dueAt startedAt");
const ENTRIES = new Table(entries, "");

function added<Row extends Fields>(table: Table, rowsOf: (changes: Changes) => RowChange<Row>[]): Part {
  return {
    rows: (all) => all.flatMap(rowsOf).flatMap((change) => (change.before ? [] : table.encode(change))),
    sql: (rows) => table.insert(rows),
  };
}

function updated<Row extends Fields>(table: Table, rowsOf: (changes: Changes) => RowChange<Row>[]): Part {
  return {
    rows: (all) => all.flatMap(rowsOf).flatMap((change) => (change.before ? table.encode(change) : [])),
    sql: (rows) => table.update(rows, GUARDED),
  };
}

function deleted(table: string, column: string, idsOf: (changes: Changes) => string[]): Part {
  return {
    rows: (all) => all.flatMap(idsOf),
    sql: (ids) =>
      `delete from millrace.${table} where ${GUARDED} and ${column} = any(array(select json_array_elements_text(${ids})::uuid))`,
  };
}

function storedRequests(requests: ChildRequest[]): StoredRequests {
  const flows: Runnable[] = [...new Set(requests.map(({ flow }) => flow))];
  return { flows, requests: requests.map((request) => ({ ...request, flow: flows.indexOf(request.flow) })) };
}

function requestLists({ childRequests }: Changes): [attemptId: string, list: ChildRequest[] | null][] {
  return [...childRequests];
}

const iso = (time: number): string => new Date(time).toISOString();

const parts: Record<string, Part> = {
  sources: {
    rows: (all) =>
      Array.from(
        new Map(all.flatMap(({ run, source }) => (source ? [[run.after.sourceHash, source]] : []))),
        ([hash, source]) => ({
          hash,
          source: JSON.stringify(source),
        }),
      ),
    // The lock keeps retention from removing an unused source between this and the run's own row.
    sql: (
      rows,
    ) => `insert into millrace.sources select hash, source::json from json_to_recordset(${rows}) as given(hash text, source text)
      where ${GUARDED} and (select true from millrace.sources where hash = given.hash for key share) is null on conflict do nothing`,
  },
  new_runs: added(RUNS, ({ run }) => [run]),
  new_stages: added(STAGES, ({ stages }) => stages),
  changed_stages: updated(STAGES, ({ stages }) => stages),
  new_steps: added(STEPS, ({ steps }) => steps),
  changed_steps: updated(STEPS, ({ steps }) => steps),
  removed_steps: deleted("steps", "id", ({ removedStepIds }) => removedStepIds),
  changed_attempts: {
    rows: (all) => all.flatMap(({ attempts }) => attempts.map(({ after }) => ATTEMPTS.encode({ after }))),
    sql: (rows) => ATTEMPTS.upsert(rows),
  },
  new_entries: added(ENTRIES, ({ entries }) => entries.map((after) => ({ after }))),
  new_events: {
    rows: (all) =>
      all.flatMap(({ run: { after }, events }) =>
        events.length === 0
          ? []
          : { run: after.id, flow: storable(after.flowId), at: iso(after.changedAt), happened: JSON.stringify(events) },
      ),
    sql: (rows) => `insert into millrace.events (run_id, flow_id, at, happened) select run, flow, at, happened::json
      from json_to_recordset(${rows}) as given(run uuid, flow text, at timestamptz, happened text) where ${GUARDED}`,
  },
  new_messages: {
    rows: (all) =>
      all.flatMap(({ messages }) => messages.map((message) => ({ ...message, dueAt: iso(message.dueAt) }))),
    sql: (rows) => `insert into millrace.messages (id, run_id, body, due_at)
      select * from json_to_recordset(${rows}) as given(id uuid, "runId" uuid, body json, "dueAt" timestamptz) where ${GUARDED}`,
  },
  handled_messages: deleted("messages", "id", ({ handledMessageIds }) => handledMessageIds),
  new_requests: {
    rows: (all) =>
      all
        .flatMap(requestLists)
        .flatMap(([id, list]) => (list ? { id, list: JSON.stringify(storedRequests(list)) } : [])),
    sql: (rows) => `insert into millrace.child_requests (attempt_id, list)
      select id, list::json from json_to_recordset(${rows}) as given(id uuid, list text) where ${GUARDED}`,
  },
  used_requests: deleted("child_requests", "attempt_id", (changes) =>
    requestLists(changes).flatMap(([id, list]) => (list ? [] : id)),
  ),
  changed_permits: {
    rows: (all) =>
      all.flatMap(({ run, permit }) =>
        permit
          ? { ...permit, name: storable(permit.name), run: run.after.id, requestedAt: iso(permit.requestedAt) }
          : [],
      ),
    sql: (rows) => `insert into millrace.permits (run_id, name, capacity, requested_at, granted)
      select * from json_to_recordset(${rows}) as given(run uuid, name text, capacity int, "requestedAt" timestamptz, granted boolean)
      where ${GUARDED} on conflict (run_id, name) do update set requested_at = excluded.requested_at, granted = excluded.granted`,
  },
  freed_permits: deleted("permits", "run_id", ({ run, permit }) => (permit === null ? [run.after.id] : [])),
  changed_pins: {
    rows: (all) =>
      all.flatMap(({ run: { after }, pin }) => (pin ? { id: after.pinId, worker: after.workerId, was: pin.from } : [])),
    // Another run of the family may have pinned it since this decision was loaded.
    sql: (rows) => `insert into millrace.pins (id, worker_id, worker_name, disk)
      select given.id, worker, given_name, disk from json_to_recordset(${rows}) as given(id uuid, worker uuid)
        left join millrace.workers on workers.id = worker
      where ${GUARDED} on conflict (id) do update set worker_name = excluded.worker_name, disk = excluded.disk,
        moved_from = case when split_part(pins.disk, '/', 1) = split_part(excluded.disk, '/', 1) then pins.moved_from
          else coalesce(pins.worker_name, (select name from millrace.workers where id = pins.worker_id)) end,
        worker_id = case
          when pins.worker_id in (excluded.worker_id, (${rows}->0->>'was')::uuid) then excluded.worker_id else millrace.conflict() end`,
  },
  new_selectors: {
    rows: (all) =>
      Array.from(new Map(all.flatMap(({ selectors }) => [...selectors])), ([task, labels]) => ({
        task,
        labels: JSON.stringify(labels),
      })),
    sql: (rows) => `insert into millrace.selectors (route, labels)
      select task, labels::json from json_to_recordset(${rows}) as given(task text, labels text) where ${GUARDED}
      on conflict do nothing returning pg_notify('${WORKER_CHANNEL}', '*')`,
  },
  ...folderParts,
  ...cacheParts,
  new_chunks: { rows: (_, { chunks = [] }) => chunks.map(chunkRow), sql: (rows) => insertChunks(rows, GUARDED) },
  new_audit: { rows: (_, { audit }) => (audit ? [auditRow(audit)] : []), sql: (rows) => insertAudit(rows, GUARDED) },
  notified: {
    rows: (all) => all.flatMap(({ workerIds }) => [...workerIds]),
    sql: (ids) =>
      `select pg_notify('${WORKER_CHANNEL}', id) from json_array_elements_text(${ids}) as id where ${GUARDED}`,
  },
  // A job gets one try. One that goes astray is replaced by maintenance, and not retried by the queue.
  new_jobs: {
    rows: (all) =>
      all.flatMap(({ run, jobs }) => jobs.map((job) => ({ ...job, runId: run.after.id, dueAt: iso(job.dueAt) }))),
    sql: (rows) => `select id from graphile_worker.add_jobs(array(
      select (task, json_build_object('runId', "runId", 'stepId', "stepId"), null, "dueAt", 1, null, priority, null)::graphile_worker.job_spec
      from json_to_recordset(${rows}) as given(task text, "runId" text, "stepId" text, priority smallint, "dueAt" timestamptz)
      where ${GUARDED}))`,
  },
};

/** What must still hold for the changes to be written. */
export type Guard =
  /** The first of the changes is of a run that has this revision. */
  | { kind: "revision"; revision: number }
  /** The flow has not been renamed or deleted. The lock makes a rename wait, and then find the new run. */
  | { kind: "flow"; id: string; key: string | null }
  /** The caller's transaction holds the locks that it needs. */
  | { kind: "none" };

const guards: Record<Guard["kind"], string> = {
  revision: `${RUNS.update("$1::json", "stored.revision = $2")} returning 1`,
  flow: "select from millrace.flows where id = $1 and key is not distinct from $2 for key share",
  none: "select",
};

function guardValues(guard: Guard, [own]: Changes[]): Value[] {
  if (guard.kind === "revision") return [JSON.stringify(own ? [RUNS.encode(own.run)] : []), guard.revision];
  return guard.kind === "flow" ? [guard.id, guard.key] : [];
}

const statements = new Map<string, string>();

function statementFor(guard: Guard["kind"], names: string[], firstParameter: number): string {
  const shape = `${guard} ${names}`;
  const known = statements.get(shape);
  if (known) return known;
  const bodies = names.map((name, index) => ({
    name,
    body: parts[name]?.sql(`$${firstParameter + index}::json`) ?? "",
  }));
  // Postgres runs a part that writes in any case, but a `select` only if its rows are asked for.
  const counts = bodies.flatMap(({ name, body }) =>
    body.startsWith("select") ? `, (select count(*) from ${name})` : [],
  );
  const text = `with guard as materialized (${guards[guard]})
    ${bodies.map(({ name, body }) => `, ${name} as (${body})`).join("")}
    select ${GUARDED} as applied ${counts.join("")}`;
  statements.set(shape, text);
  return text;
}

/** Writes all of the changes or, if the guard does not hold, none. Returns whether it did. */
export async function apply(session: Session, guard: Guard, changes: Changes[], extras: Extras = {}): Promise<boolean> {
  const values = guardValues(guard, changes);
  const firstParameter = values.length + 1;
  const names: string[] = [];
  for (const [name, part] of Object.entries(parts)) {
    const rows = part.rows(changes, extras);
    if (rows.length === 0) continue;
    names.push(name);
    values.push(JSON.stringify(rows));
  }
  const [row] = await session.send(statementFor(guard.kind, names, firstParameter), values);
  return row?.applied === true;
}
