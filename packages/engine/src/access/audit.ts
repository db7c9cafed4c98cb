import type { JsonObject } from "@millrace/model";
import { and, desc, eq, getTableColumns, lt, or, type SQL, sql } from "drizzle-orm";
import type { Context } from "../context.ts";
import type { Caller } from "../core/control.ts";
import { isId } from "../ids.ts";
import { storable } from "../store/columns.ts";
import { statement } from "../store/session.ts";
import { type AuditRow, audit } from "./schema.ts";

export type AuditEntry = Omit<AuditRow, "expiresAt">;

const { expiresAt, ...shown } = getTableColumns(audit);

/** What was done, and to what. */
export interface AuditAction {
  action: string;
  /** A run's own flow is looked up. */
  flow?: string;
  runId?: string;
  step?: string;
  details?: JsonObject;
  /** An entry carries its own end, so that a process with other settings cannot shorten the trail. */
  keepDays: number;
}

export interface AuditedCaller extends Caller {
  /** Where the request came from. */
  address?: string;
  /** A run's command stores this with its change, and then sets `isHandled`. Any other request stores it afterwards. */
  audit?: AuditAction & { isHandled?: boolean };
}

export type AuditRecord = AuditAction & Pick<AuditedCaller, "actor" | "address">;

export function auditRecordOf({ actor, address, audit }: AuditedCaller): AuditRecord | undefined {
  return audit && { ...audit, actor, address };
}

export function auditRow({
  actor = "anonymous",
  address,
  action,
  flow,
  runId = "",
  step,
  details = {},
  keepDays,
}: AuditRecord): object {
  const short = (text?: string): string | undefined => text && storable(text.slice(0, 500));
  return {
    actor: short(actor),
    address: short(address),
    action,
    flow: short(flow),
    run: isId(runId) ? runId : null,
    step: short(step),
    details: JSON.stringify(details),
    days: keepDays,
  };
}

/** The statement, or the part of one, that stores the `auditRow`s in a JSON array. */
export function insertAudit(rows: string, condition: string): string {
  return `insert into millrace.audit (actor, address, action, flow, run_id, step, details, expires_at)
    select actor, address, action, coalesce((select flow_key from millrace.runs where id = run), flow), run, step,
      details::json, now() + days * interval '1 day'
    from json_to_recordset(${rows})
      as given(actor text, address text, action text, flow text, run uuid, step text, details text, days int)
    where ${condition}`;
}

export async function addAuditEntry({ db }: Context, record: AuditRecord): Promise<void> {
  await db.session.send(insertAudit("$1::json", "true"), [JSON.stringify([auditRow(record)])]);
}

const KEYS_OF_FLOW = `with own as (
    select key, until from millrace.former_keys where flow_id = (select id from millrace.flows where key = $1)
    union all select key, 'infinity' from millrace.flows where key = $1)
  select key, until::text, coalesce((
    select max(until) from millrace.former_keys where key = own.key and until < own.until), '-infinity')::text as since
  from own`;

/** Selects the entries under each key of a flow while it had that key. A key that no flow has now selects all of its. */
async function ofFlow({ db }: Context, key: string): Promise<SQL | undefined> {
  const spans = (await db.session.send(KEYS_OF_FLOW, [storable(key)])).map(({ key, since, until }) =>
    and(eq(audit.flow, key), sql`${audit.at} > ${since}::timestamptz and ${audit.at} <= ${until}::timestamptz`),
  );
  return spans.length > 0 ? or(...spans) : eq(audit.flow, key);
}

export interface AuditFilter {
  runId?: string;
  flow?: string;
  /** Only entries older than the one with this id. */
  before?: number;
  limit: number;
}

export interface AuditPage {
  /** Newest first. */
  entries: AuditEntry[];
  /** The `before` of the next page, if there is one. */
  next: number | null;
}

export async function listAudit(context: Context, { runId, flow, before, limit }: AuditFilter): Promise<AuditPage> {
  if (runId !== undefined && !isId(runId)) return { entries: [], next: null };
  const where = and(
    runId === undefined ? undefined : eq(audit.runId, runId),
    flow === undefined ? undefined : await ofFlow(context, flow),
    before === undefined ? undefined : lt(audit.id, before),
  );
  const rows = await context.db.session.orm
    .select(shown)
    .from(audit)
    .where(where)
    .orderBy(desc(audit.id))
    .limit(limit + 1);
  const entries = rows.slice(0, limit);
  return { entries, next: rows.length > limit ? (entries.at(-1)?.id ?? null) : null };
}

const ofRun = statement((orm) =>
  orm
    .select(shown)
    .from(audit)
    .where(eq(audit.runId, sql.placeholder("runId")))
    .orderBy(desc(audit.id))
    .limit(100)
    .prepare("audit_of_run"),
);

/** The newest entries about a run, for a route that clients poll. */
export function auditOfRun({ db }: Context, runId: string): Promise<AuditEntry[]> {
  return ofRun(db.session).execute({ runId });
}
