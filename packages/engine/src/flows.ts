import { Refusal } from "@millrace/model";
import { and, eq, isNull, sql } from "drizzle-orm";
import { type AuditedCaller, auditRecordOf, auditRow, insertAudit } from "./access/audit.ts";
import type { Context } from "./context.ts";
import { newId } from "./ids.ts";
import { storable } from "./store/columns.ts";
import { sqlState } from "./store/errors.ts";
import { refuseLongNames } from "./store/execute.ts";
import { type FlowRow, flows } from "./store/schema.ts";
import { type Session, statement } from "./store/session.ts";

// A flow's history is kept under an id. A flow of the flows folder is known by its key, so it keeps its history when
// its `name` changes or its file is broken, and a rename takes the id along. Any other flow is known by its name.

export interface FlowIdentity {
  id: string;
  /** Its key in the flows folder. A run is recorded only while the flow still has it. */
  key: string | null;
}

/** A flow of the flows folder, as its file has just been read. */
export interface FolderFlow {
  key: string;
  path: string;
  /** A file that is broken has none. */
  name?: string;
}

interface RenamedFlow extends FolderFlow {
  /** The queue that its file names. Otherwise it has one of its own, which follows its name. */
  queue?: string;
}

/** Says whether the flows folder has a flow with this key now. */
export type HasFlow = (key: string) => Promise<boolean>;

export function flowGone(key: string): Refusal {
  return new Refusal("not_found", "FLOW_NOT_FOUND", `there is no flow "${key}"; it was renamed or deleted just now`);
}

/** Changes to the folder and to the ids take turns among all processes. */
function inFlowsLock<T>(context: Context, work: (session: Session) => Promise<T>): Promise<T> {
  return context.inTurn("flows", () =>
    context.db
      .transaction(async ({ session }) => {
        await session.send("select pg_advisory_xact_lock(hashtext('millrace.flows'))");
        return work(session);
      })
      .catch(refuseLongNames),
  );
}

const byKeys = statement((orm) =>
  orm
    .select()
    .from(flows)
    .where(sql`${flows.key} = any((select ${sql.placeholder("keys")}::text[])::text[])`)
    .prepare("flows_by_keys"),
);

const byName = statement((orm) =>
  orm
    .select()
    .from(flows)
    .where(and(sql`${flows.name} = ${sql.placeholder("name")}`, isNull(flows.deletedAt)))
    .orderBy(sql`${flows.key} is distinct from ${flows.name}`, flows.id)
    .prepare("flows_by_name"),
);

/** The id is the flow's first name, unless another flow has had that. */
async function addFlow({ orm }: Session, flow: Pick<FlowRow, "key" | "path" | "name">): Promise<FlowRow> {
  const [taken] = await orm.select({ id: flows.id }).from(flows).where(eq(flows.id, flow.name));
  const row = { ...flow, id: taken ? `${flow.name} ${newId()}` : flow.name, deletedAt: null };
  await orm.insert(flows).values(row);
  return row;
}

const HAS_RUN = "select from millrace.runs where flow_id = $1 and flow_key = $2 and parent_id is null limit 1";

/** The history that a new file takes over: that of its name, or its own from before it had one, unless another file has it. */
async function unclaimed(session: Session, key: string, name: string, hasFlow: HasFlow): Promise<FlowRow | undefined> {
  const isNameFree = name === key || !(await hasFlow(name));
  for (const row of isNameFree ? await byName(session).execute({ name }) : []) {
    if (row.key === null || !(await hasFlow(row.key))) return row;
  }
  for (const row of name === key ? [] : await byName(session).execute({ name: key })) {
    if (row.key === null && (await session.send(HAS_RUN, [row.id, key])).length > 0) return row;
  }
  return undefined;
}

// In the first release, files with one name shared a history.
const TAKE_OWN_RUNS = `update millrace.runs set flow_id = $1, flow_name = coalesce(flow_name, flow_id), revision = revision + 1
  where flow_id in (select id from millrace.flows where name = $2 and id <> $1 and deleted_at is null)
    and flow_key = $3 and parent_id is null and part is null
    and created_at < (select applied_at from millrace.migrations where version = 4)
    and not exists (select from millrace.runs own where own.flow_id = $1 and own.chosen_id = runs.chosen_id)`;

async function register(
  session: Session,
  { key, path, name }: Required<FolderFlow>,
  hasFlow: HasFlow,
): Promise<FlowRow | undefined> {
  const { orm } = session;
  // The file was read before this lock was taken, and may have been renamed since.
  if (!(await hasFlow(key))) return undefined;
  const [known] = await byKeys(session).execute({ keys: [key] });
  // Another flows folder may use the same database, and have a different flow with this key.
  const isSame = known !== undefined && (known.name === name || known.path === path);
  if (known && !isSame) await orm.update(flows).set({ key: null, path: null }).where(eq(flows.id, known.id));
  const found = isSame ? known : await unclaimed(session, key, name, hasFlow);
  if (found) await orm.update(flows).set({ key, path, name }).where(eq(flows.id, found.id));
  const row = found ? { ...found, key, path, name } : await addFlow(session, { key, path, name });
  if (!isSame) await session.send(TAKE_OWN_RUNS, [row.id, storable(name), key]);
  return row;
}

/** The records of flows of the folder, by key. A flow is left out if it is gone, or is broken and has never been read. */
export async function identifyFlows(
  context: Context,
  given: FolderFlow[],
  hasFlow: HasFlow,
): Promise<Map<string, FlowRow>> {
  const rows = await byKeys(context.db.session).execute({ keys: given.map(({ key }) => key) });
  const found = new Map(rows.map((row) => [row.key ?? "", row]));
  const changed = given.flatMap(({ key, path, name }) =>
    name === undefined || storable(name) === found.get(key)?.name ? [] : { key, path, name: storable(name) },
  );
  // In parts, so that a large new folder does not keep the lock from others for long.
  while (changed.length > 0) {
    const part = changed.splice(0, 100);
    await inFlowsLock(context, async (session) => {
      for (const flow of part) {
        const row = await register(session, flow, hasFlow);
        if (row) found.set(flow.key, row);
        else found.delete(flow.key);
      }
    });
  }
  return found;
}

/** The identity of a flow that has just been read from a file. */
export async function identifyFlow(
  context: Context,
  flow: Required<FolderFlow>,
  hasFlow: HasFlow,
): Promise<FlowIdentity> {
  const { key } = flow;
  const row = (await identifyFlows(context, [flow], hasFlow)).get(key);
  if (!row) throw flowGone(key);
  return { id: row.id, key };
}

/** The identity of a flow that is run from outside the folder, or under a name of the starter's choice. */
export async function identifyByName(context: Context, given: string): Promise<FlowIdentity> {
  const name = storable(given);
  const find = async (session: Session): Promise<FlowRow | undefined> => (await byName(session).execute({ name }))[0];
  const findOrAdd = async (session: Session): Promise<FlowRow> =>
    (await find(session)) ?? addFlow(session, { key: null, path: null, name });
  const { id } = (await find(context.db.session)) ?? (await inFlowsLock(context, findOrAdd));
  return { id, key: null };
}

// A flow of the folder goes before any other, and the flow that was deleted last before earlier ones.
const FIND = `select id from millrace.flows flow
  where ($2 or deleted_at is null and key is null) and (name = $1 or key = $1
    or exists (select from millrace.former_keys where flow_id = flow.id and key = $1 and until = flow.deleted_at))
  order by deleted_at desc nulls first, name <> $1, key is distinct from name, id limit 1`;

/** The id of a flow with this name. With `amongAll`, it may also be a flow of the folder, or one that was deleted. */
export async function findFlowId({ db }: Context, name: string, amongAll: boolean): Promise<string | undefined> {
  return (await db.session.send(FIND, [storable(name), amongAll]))[0]?.id;
}

// A later flow with the same key must not answer a trigger with a run of this one.
const FORGET_REQUESTS = `update millrace.runs set idempotency_key = null, revision = revision + 1
  where flow_id = $1 and idempotency_key is not null`;

/** The database's side of a change to the flows folder. It is undone if the change fails. */
export class FlowsEdit {
  readonly #session: Session;

  constructor(session: Session) {
    this.#session = session;
  }

  /** The lock waits for triggers and firings that are under way. Later ones then find that the key is gone. */
  async #giveUpKey({ key, path, name }: FolderFlow, hasFlow: HasFlow): Promise<FlowRow> {
    const session = this.#session;
    const [known] = await byKeys(session).execute({ keys: [key] });
    const row = await register(session, { key, path, name: storable(name ?? known?.name ?? key) }, hasFlow);
    if (!row) throw flowGone(key);
    await session.send("select from millrace.flows where id = $1 for update", [row.id]);
    await session.send("insert into millrace.former_keys values ($1, $2, now())", [row.id, key]);
    return row;
  }

  async #requireIdle(id: string, key: string): Promise<void> {
    const active = "select from millrace.runs where ended_at is null and (flow_id = $1 or flow_key = $2) limit 1";
    if ((await this.#session.send(active, [id, key])).length === 0) return;
    throw new Refusal("conflict", "FLOW_ACTIVE", `"${key}" has an active run; stop it, or let it end`);
  }

  async #relabelRuns(flow: FlowRow, from: FolderFlow, to: Required<RenamedFlow>): Promise<void> {
    const relabel = `update millrace.runs set flow_key = $3, flow_name = $4, revision = revision + 1,
        queue = case when queue = coalesce(flow_name, flow_id) then $7 else queue end,
        path = case when path = $5 and source_hash is null then $6 else path end
      where flow_id = $1 and flow_key = $2 and parent_id is null`;
    try {
      const values = [flow.id, from.key, to.key, storable(to.name), from.path, to.path, storable(to.queue)];
      await this.#session.send(relabel, values);
    } catch (error) {
      if (sqlState(error) !== "23505") throw error;
      const message = `an earlier flow "${to.key}" left runs with the same idempotency keys; choose another name`;
      throw new Refusal("conflict", "FLOW_EXISTS", message);
    }
  }

  /** The entry has the time of this change, so it is among those of the key that the flow gives up. */
  async #audit(caller: AuditedCaller): Promise<void> {
    const record = auditRecordOf(caller);
    if (record) await this.#session.send(insertAudit("$1::json", "true"), [JSON.stringify([auditRow(record)])]);
    if (caller.audit) caller.audit.isHandled = true;
  }

  /** The flow's runs, its audit trail and its schedule's state follow it to its new key. */
  async rename(from: FolderFlow, to: RenamedFlow, hasFlow: HasFlow, caller: AuditedCaller): Promise<void> {
    const session = this.#session;
    const flow = await this.#giveUpKey(from, hasFlow);
    const name = to.name ?? (flow.name === from.key ? to.key : flow.name);
    // The runs are locked before the check, so that none is retried in between.
    await this.#relabelRuns(flow, from, { ...to, name, queue: to.queue ?? name });
    await this.#requireIdle(flow.id, from.key);
    // A file that was removed by hand may still have the new key.
    await session.orm.update(flows).set({ key: null, path: null }).where(eq(flows.key, to.key));
    await session.orm.update(flows).set({ key: to.key, path: to.path, name }).where(eq(flows.id, flow.id));
    for (const table of ["schedules", "firings"]) {
      await session.send(`delete from millrace.${table} where flow_key = $1`, [to.key]);
      await session.send(`update millrace.${table} set flow_key = $2 where flow_key = $1`, [from.key, to.key]);
    }
    await this.#audit(caller);
  }

  /** Its runs stay. A new flow with its key starts without them, and does not inherit its suspension. */
  async delete(given: FolderFlow, hasFlow: HasFlow, caller: AuditedCaller): Promise<void> {
    const session = this.#session;
    const { id } = await this.#giveUpKey(given, hasFlow);
    await this.#requireIdle(id, given.key);
    await session.orm.update(flows).set({ key: null, path: null, deletedAt: sql`now()` }).where(eq(flows.id, id));
    await session.send("delete from millrace.schedules where flow_key = $1", [given.key]);
    await session.send(FORGET_REQUESTS, [id]);
    await this.#audit(caller);
  }
}

/** Makes one change at a time among all replicas, so that two cannot both find a file unchanged and then both write it. */
export function editFlows<T>(context: Context, change: (edit: FlowsEdit) => Promise<T>): Promise<T> {
  return inFlowsLock(context, (session) => change(new FlowsEdit(session)));
}
