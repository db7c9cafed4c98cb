import type { JsonObject } from "@millrace/model";
import { and, desc, eq, getTableColumns, lt, sql } from "drizzle-orm";
import { statement } from "../db/session.ts";
import type { Engine } from "../engine.ts";
import { isId } from "../ids.ts";
import type { Caller } from "../transitions/transition.ts";
import { type AuditRow, audit } from "./schema.ts";

export type AuditEntry = Omit<AuditRow, "expiresAt">;

const { expiresAt, ...shown } = getTableColumns(audit);

/** What was done, and to what. */
export interface Deed {
  action: string;
  /** A run's own flow is looked up. */
  flow?: string;
  runId?: string;
  step?: string;
  details?: JsonObject;
}

const INSERT = `insert into millrace.audit (actor, address, action, flow, run_id, step, details, expires_at)
  values ($1, $2, $3, coalesce((select flow_key from millrace.runs where id = $5::uuid), $4), $5::uuid, $6,
    $7::text::json, now() + $8::int * interval '1 day')`;

/** An entry carries its own end, so that a process with other settings cannot shorten the trail. */
export async function addAuditEntry({ db }: Engine, caller: Caller, deed: Deed, keepDays: number): Promise<void> {
  const { action, flow, runId = "", step, details = {} } = deed;
  const short = (text?: string): string | null => text?.slice(0, 500).replaceAll("\0", "\uFFFD") ?? null;
  await db.session.send(INSERT, [
    ...[short(caller.actor ?? "anonymous"), short(caller.address), action, short(flow)],
    ...[isId(runId) ? runId : null, short(step), JSON.stringify(details), keepDays],
  ]);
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

export async function listAudit({ db }: Engine, { runId, flow, before, limit }: AuditFilter): Promise<AuditPage> {
  if (runId !== undefined && !isId(runId)) return { entries: [], next: null };
  const where = and(
    runId === undefined ? undefined : eq(audit.runId, runId),
    flow === undefined ? undefined : eq(audit.flow, flow),
    before === undefined ? undefined : lt(audit.id, before),
  );
  const rows = await db.session.orm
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
export function auditOfRun({ db }: Engine, runId: string): Promise<AuditEntry[]> {
  return ofRun(db.session).execute({ runId });
}
